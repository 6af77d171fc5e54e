"""What to say when a maximum is at a bound, flat, or not the only one."""

from geospatreg._messages import warn
from geospatreg.errors import ModelWarning
from geospatreg.models.estimators.search import Peak
from geospatreg.models.specification.design import Design
from geospatreg.models.specification.terms import SpatialTerm

# As a share of the bound.
_AT_BOUND = 1e-3
# Peaks that differ by less than this in log-likelihood are both plausible.
_CLOSE = 3
_SPIKE = "where the weights erase nearly all variation, as a few large blocks can"


def doubt(design: Design, text: str) -> None:
    """Warn about one model."""
    warn(f"In the {design.model.name} model, {text}", ModelWarning)


def peak_values(design: Design, peak: Peak) -> list[float]:
    """The values at a peak of those spatial parameters that the design has."""
    return [*(peak.rho for _ in design.lags), *(peak.lam for _ in design.errors)]


def warn_if_at_bound(design: Design, term: SpatialTerm, value: float) -> None:
    """Say that a parameter is at the end of its range."""
    bound = term.filter.bound_towards(value)
    if term.filter.room(value) < _AT_BOUND * abs(bound):
        doubt(
            design,
            f"{term.name} = {value:.6g} is at its bound, {bound:.6g}, where standard errors do "
            "not hold. Look for a missing trend, or try other weights.",
        )


def warn_if_flat(design: Design, settled: bool) -> None:
    """Say that a search found no clear maximum."""
    if not settled:
        doubt(
            design,
            "the likelihood is too flat to have a clear maximum, and the highest point found is "
            "reported. Add covariates, or fit a simpler model.",
        )


def warn_of_peaks(design: Design, best: Peak, others: list[Peak]) -> None:
    """Say whatever makes the highest peak doubtful."""
    for term, value in zip(design.spatial, peak_values(design, best), strict=True):
        warn_if_at_bound(design, term, value)
    if best.collapsed:
        doubt(
            design,
            f"the only peak is at {_where(design, best)}, {_SPIKE}. These estimates mean nothing. "
            "Use smaller blocks, or put the blocks in the formula as categories.",
        )
    warn_if_flat(design, best.settled)
    if others:
        second = f"the likelihood has a second peak at {_where(design, others[0])}"
        doubt(design, f"{second}, {_rivalry(best, others[0])}")
    for term in design.errors:
        for text in design.model.process.doubts(term):
            doubt(design, text)


def _where(design: Design, peak: Peak) -> str:
    values = zip(design.spatial, peak_values(design, peak), strict=True)
    return ", ".join(f"{term.name} = {value:.3g}" for term, value in values)


def _rivalry(best: Peak, second: Peak) -> str:
    gap = best.height - second.height
    if second.collapsed and not best.collapsed:
        if gap < 0:
            return f"{_SPIKE}. It was passed over, although it is higher."
        return f"{_SPIKE}. It was passed over."
    if gap < 1e-6:
        return (
            "just as high. The data cannot tell them apart; add covariates, or fit a simpler model."
        )
    if gap < _CLOSE:
        return f"lower by {gap:.3g}. The data can hardly tell them apart."
    return f"lower by {gap:.3g}. The higher one is reported."
