"""How an author wants a regression table, and terms as a reader would write them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from geospatreg._messages import check_share, check_whole, name_some
from geospatreg._render import number
from geospatreg.errors import DataError
from geospatreg.models.specification.scales import arguments_of, classified

_LEVELS = (0.05, 0.01, 0.001)
_NAMES = re.compile(r"`([^`]*)`|([^\W\d][\w.]*)(?![\w.(])")


@dataclass(frozen=True)
class TableStyle:
    """See `Comparison.save`. With no `digits`, numbers get some significant `figures`.

    Unless it `is_readable`, terms keep the names that they have in `params`. There the
    names of the `regimes` come before those of their terms.
    """

    labels: Mapping[str, str] = field(default_factory=dict)
    keep: Sequence[str] | None = None
    digits: int | None = None
    stars: bool | Sequence[float] = True
    intervals: bool | float = False
    caption: str | None = None
    figures: int = 3
    is_readable: bool = True
    regimes: Sequence[str] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.labels, Mapping):
            raise DataError("Give `labels` by name, as in {'RM': 'Rooms'} (--labels RM=Rooms).")
        if self.digits is not None:
            check_whole("digits", self.digits, 0)
        if not isinstance(self.intervals, bool):
            check_share("intervals", self.intervals)
        if not isinstance(self.stars, bool) and not (
            isinstance(self.stars, list | tuple) and len(self.stars) <= 3
        ):
            raise DataError(
                "Give `stars` as False, or as up to three levels, such as (0.1, 0.05, 0.01)."
            )
        for level in self.levels:
            check_share("stars", level)

    @property
    def levels(self) -> list[float]:
        """The p-values below which each star is given."""
        if isinstance(self.stars, bool):
            return list(_LEVELS) if self.stars else []
        return sorted(self.stars, reverse=True)

    @property
    def alpha(self) -> float:
        """What the intervals leave out."""
        return 0.05 if isinstance(self.intervals, bool) else 1 - self.intervals

    @property
    def on_cells(self) -> str:
        """The start of the table's note."""
        below = f"{100 * (1 - self.alpha):g}% intervals" if self.intervals else "Standard errors"
        stars = ", ".join(f"{'*' * i} p < {level:g}" for i, level in enumerate(self.levels, 1))
        return f"{below} in brackets. {stars}." if stars else f"{below} in brackets."

    def text(self, value: float | None, figures: int | None = None) -> str:
        """A number as it is shown."""
        shown = number(value, figures or self.figures)
        return f"{value:,.{self.digits}f}" if shown and self.digits is not None else shown

    def label(self, term: str) -> str:
        """A term, a response or a measure in words. A variable's label goes into all its terms.

        >>> TableStyle({"RM": "Rooms"}).label("W.I(RM ** 2):C(zone)[T.1.0]")
        "Neighbors' Rooms² × zone = 1"
        """
        if term in self.labels or not self.is_readable:
            return str(self.labels.get(term, term))
        if self._is_lagged(term):
            return f"Neighbors' {self.label(term[2:])}"
        regime, own = self._in_regime(term)
        if regime is not None:
            return f"{self.label(own)}, in {self.labels.get(regime, regime)}"
        factors = re.findall(r"(?:`[^`]*`|\[[^\]]*\]|\([^()]*\)|[^:])+", term)
        if len(factors) > 1 and ":".join(factors) == term:
            return " × ".join(map(self._factor_label, factors))
        if level := re.fullmatch(r"(.+?)\[T\.(.*)\]", term, re.DOTALL):
            value = re.sub(r"(?<=[0-9])[.]0$", "", level[2])
            return f"{self.label(classified(level[1]))} = {value}"
        term = next(iter(arguments_of(term, "I")), term)
        term = _NAMES.sub(
            lambda name: str(self.labels.get(own := name[1] or name[2] or "", own)), term
        )
        return re.sub(r" \*\* ([23])\b(?!\.)", lambda power: "²³"[int(power[1]) - 2], term)

    def _factor_label(self, factor: str) -> str:
        """In a product, a sum or a comparison keeps its brackets."""
        is_compound = arguments_of(factor, "I") and re.search(r" (?!\*\*)[-+*/<>=!&|]+ ", factor)
        words = self.label(factor)
        return f"({words})" if is_compound and factor not in self.labels else words

    def _is_lagged(self, term: str) -> bool:
        """W may also be a regime, such as the west. Its lagged terms then begin with W.W."""
        if not term.startswith("W."):
            return False
        return "W" not in self.regimes or self._in_regime(term[2:])[0] is not None

    def _in_regime(self, term: str) -> tuple[str | None, str]:
        """A term's regime, if it has one, and the rest of its name."""
        for regime in sorted(self.regimes, key=len, reverse=True):
            if term.startswith(f"{regime}."):
                return regime, term.removeprefix(f"{regime}.")
        return None, term

    def names_in(self, term: str) -> list[str]:
        """What a term's name holds: its variables and regime."""
        regime, own = self._in_regime(term[2:] if self._is_lagged(term) else term)
        found = _NAMES.findall(re.sub(r"\[T\..*?\]", "", own))
        names = [quoted or plain for quoted, plain in found]
        return names if regime is None else [*names, regime]

    def kept(self, terms: Sequence[str]) -> list[str]:
        """The terms to show, in the order of `keep`. A variable stands for all its terms."""
        if self.keep is None:
            return list(terms)
        found: list[str] = []
        for name in [self.keep] if isinstance(self.keep, str) else self.keep:
            own = [
                term
                for term in terms
                if name.replace(" ", "") == term.replace(" ", "") or name in self.names_in(term)
            ]
            if not own:
                raise DataError(
                    f"No model has a term {name!r} to keep. Choose from: {name_some(terms, 20)}."
                )
            found += own
        return list(dict.fromkeys(found))


# For the terminal and the report, whose readers look the terms up by name.
AS_FITTED = TableStyle(figures=4, is_readable=False)
