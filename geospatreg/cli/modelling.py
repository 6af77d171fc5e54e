"""What fit and analyze share: from the flags of a model to the library's request."""

from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

from geospatreg.cli.flag_values import all_words, named_lists, words
from geospatreg.cli.flags import (
    Neighbors,
    Source,
)
from geospatreg.cli.given import Given

if TYPE_CHECKING:
    from geospatreg.models.specification.request import Request


MODEL_NAMES = "ols, slx, lag, error, sac, durbin, durbin_error, car, surface"


def _durbin(terms: list[str] | None) -> bool | list[str] | None:
    if terms is None:
        return None
    return True if "all" in terms else all_words(terms)


def _periods(text: str) -> list[int | str]:
    return [int(word) if word.isdecimal() and word[0] != "0" else word for word in words(text)]


def request_of(
    given: Given,
    source: Source,
    formula: str,
    neighbors: Neighbors,
    error_weights: list[str] | None,
) -> tuple["Request", dict[str, Any]]:
    """All that was asked for, with the weights built; and the model's flags as arguments."""
    from geospatreg.models.kind import kind_of
    from geospatreg.models.specification.request import Request

    arguments = _model_arguments(given)
    is_long = "time" in arguments or "age" in arguments
    if is_long and source.key:
        arguments = {"unit": source.key} | arguments
    areas = source.read(long=is_long)
    request = Request.of({"formula": formula, "areas": areas, "w": "queen"} | arguments)
    w1, w2 = neighbors.for_model(kind_of(request).prepare(request).areas, error_weights)
    return replace(request, w=w1, error_weights=w2), arguments


def _model_arguments(given: Given) -> dict[str, Any]:
    """The flags of a model that were typed, as the library's arguments of the same names."""
    from geospatreg.models.specification.options import Options

    typed = given.typed(["durbin", *(field.name for field in fields(Options))])
    readers: dict[str, Any] = {
        "durbin": _durbin,
        "periods": _periods,
        "varying": all_words,
        "suppressed": lambda text: text.replace(",", "-"),
        "instruments": lambda texts: named_lists("--instruments", texts, "price=tax"),
    }
    return {name: readers[name](v) if name in readers else v for name, v in typed.items()}
