"""A count model's fields by area, and their classes."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from geospatreg._messages import collect_warnings
from geospatreg.counts.data import Counts
from geospatreg.counts.posterior import Posterior
from geospatreg.maps.classes import Classes, classify, residual_classes
from geospatreg.maps.themes import Theme

MEANINGS = {
    "rate": "Smoothed rate",
    "p_above": "Probability of an excess",
    "std_resid": "Standardized residuals",
    "raw_rate": "Raw rate",
    "rate_lo": "Lower limit of the rate",
    "rate_hi": "Upper limit of the rate",
    "fitted": "Fitted counts",
    "resid": "Residuals",
}
_Z95 = 1.959963984540054


def count_fields(counts: Counts, posterior: Posterior) -> pd.DataFrame:
    """The rate is its posterior mean, within a 95% interval. std_resid is Pearson's residual."""
    family, eta, size = counts.family, posterior.eta, counts.exposure.to_numpy()
    rate = family.rate(posterior.typical_eta(counts))
    y, exposed = (
        np.where(counts.observed & ~counts.hidden, counts.y, np.nan),
        np.where(size > 0, size, np.nan),
    )
    resid = y - size * rate
    columns = {
        "fitted": size * rate,
        "resid": resid,
        "std_resid": resid / np.sqrt(exposed * family.spread(eta.mean)[0]),
        "raw_rate": y / exposed,
        "rate": rate,
        "rate_lo": family.rate(eta.at(-_Z95)),
        "rate_hi": family.rate(eta.at(_Z95)),
        "p_above": eta.chance_above(family.link(counts.overall_rate)),
    }
    if counts.hidden.any():
        columns["suppressed"] = pd.array(counts.hidden, "boolean")
    return pd.DataFrame(columns, counts.problem.ids).reindex(counts.problem.areas.index)


def per(counts: Counts) -> int:
    """The power of ten of exposure for which rates are easiest to read."""
    rate = counts.overall_rate
    return 1 if rate >= 0.1 or is_relative(counts) else 10 ** math.ceil(-math.log10(rate))


def is_relative(counts: Counts) -> bool:
    """Whether the exposure is an expected count: named so, or with the counts' own sum."""
    is_named = str(counts.exposure.name).lower().startswith("expected")
    return counts.family.name == "poisson" and (is_named or abs(counts.overall_rate - 1) < 0.01)


def relative_classes(values: pd.Series) -> Classes:
    """Classes that are even on a log scale around one."""
    return classify(values, breaks=(0.5, 0.67, 0.9, 1.1, 1.5, 2), cmap="RdBu_r")


def theme(counts: Counts, values: pd.Series) -> Theme:
    """A field's title and classes, the same in every figure and GIS style."""
    name = str(values.name)
    if name == "std_resid":
        return Theme(MEANINGS[name], "Residual", residual_classes())
    if name == "suppressed":
        classes = Classes(("Hidden", "Shown"), ("#999999", "#f7f7f7"), categories=(True, False))
        return Theme("Hidden counts", "Count", classes)
    if name == "p_above":
        classes = classify(values, breaks=(0.05, 0.2, 0.8, 0.95), cmap="RdBu_r")
        return Theme(MEANINGS[name], "Above the overall rate", classes)
    scale, unit = 1, ""
    if "rate" in name:
        if is_relative(counts):
            classes, unit = relative_classes(values), "relative to expected"
            return Theme(MEANINGS[name], "Relative risk", classes, unit=unit)
        scale = per(counts)
        unit = f"per {scale:,} {counts.exposure.name}".replace("per 1 ", "per ")
    with collect_warnings(silent=True):
        classes = classify(values * scale, None if name == "resid" else "quantiles")
    # The labels are for a round population, and the breaks stay in the field's own unit.
    classes = replace(classes, breaks=tuple(edge / scale * (1 + 1e-12) for edge in classes.breaks))
    return Theme(MEANINGS[name], f"Rate {unit}" if unit else name, classes, scale, unit)
