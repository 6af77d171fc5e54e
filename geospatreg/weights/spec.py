"""Weights named in a word, as on the command line: queen, knn:6, block:REGION, or a file."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from geospatreg.errors import DataError
from geospatreg.weights import contiguity, distance, files, given, triangulation
from geospatreg.weights.core import Weights

# Each kind: its builder, the names of its arguments, and how many of them are required.
_KINDS: dict[str, tuple[Callable[..., Weights], tuple[str, ...], int]] = {
    "queen": (contiguity.queen, (), 0),
    "rook": (contiguity.rook, (), 0),
    "border": (contiguity.border, (), 0),
    "cliff_ord": (contiguity.cliff_ord, ("a", "b"), 0),
    "knn": (distance.knn, ("k",), 1),
    "distance_band": (distance.distance_band, ("distance",), 1),
    "inverse_distance": (distance.inverse_distance, ("power", "cutoff"), 0),
    "gabriel": (triangulation.gabriel, (), 0),
    "thiessen": (triangulation.thiessen, (), 0),
    "block": (given.block, ("column",), 1),
}
_SHORT = {"band": "distance_band", "distance": "distance_band", "idw": "inverse_distance"}


def _usage(kind: str) -> str:
    return ":".join([kind, *(name.upper() for name in _KINDS[kind][1])])


def _kind(spec: str) -> str:
    kind = spec.partition(":")[0].lower().replace("-", "_")
    return _SHORT.get(kind, kind)


def uses_tolerance(spec: str) -> bool:
    """Whether these weights come from the way polygons touch."""
    return _kind(spec) in ("queen", "rook", "border", "cliff_ord")


def is_file(spec: str) -> bool:
    """Whether these weights are to be read, and not built."""
    is_number = spec.partition(":")[2].replace(".", "").isdigit()
    return _kind(spec) not in _KINDS and Path(spec).suffix != "" and not is_number


def from_spec(
    spec: str,
    areas: pd.DataFrame,
    *,
    style: str | None = None,
    tolerance: float | None = None,
    id: str | None = None,
) -> Weights:
    """Build or read the weights that `spec` names."""
    kind, rest = _kind(spec), spec.partition(":")[2]
    if not is_file(spec) and kind not in _KINDS:
        raise DataError(
            f"Unknown weights {spec!r}. Choose one of: {', '.join(map(_usage, _KINDS))}; or a "
            f"{', '.join(files.FORMATS)} file."
        )
    options: dict[str, Any] = {}
    if tolerance is not None:
        if not uses_tolerance(spec):
            raise DataError(f"A tolerance closes gaps between polygons; {spec} has no use for one.")
        options["tolerance"] = tolerance
    if is_file(spec):
        return given.read(spec, ids=areas, id=id, style=style)
    builder, names, required = _KINDS[kind]
    words = [rest] if kind == "block" else rest.replace(",", ":").split(":")
    words = words if rest else []
    convert = {"k": int, "column": str}
    try:
        given_names = names[: max(len(words), required)]
        options |= {
            n: convert.get(n, float)(word) for n, word in zip(given_names, words, strict=True)
        }
    except ValueError:
        raise DataError(f"Cannot read the weights {spec!r}. Write {_usage(kind)}.") from None
    return builder(areas, style=style or "row", **options)
