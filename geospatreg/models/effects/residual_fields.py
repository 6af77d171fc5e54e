"""A fit's residual fields, their styles, and the classes of its maps."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from geospatreg._messages import collect_warnings
from geospatreg.autocorrelation.local import local_inference, local_moran_of
from geospatreg.autocorrelation.sample import Sample
from geospatreg.maps.classes import Classes, classify, cluster_classes, residual_classes
from geospatreg.maps.themes import Theme
from geospatreg.models.estimators.estimate import Estimate
from geospatreg.models.specification.problem import Problem

_BLUES = ("#134b87", "#4393c3", "#92c5de", "#d1e5f0")
_REDS = ("#fddbc7", "#f4a582", "#d6604d", "#8e0f26")
_EXTRA_MEANINGS = {
    "predicted": "Predictions",
    "direct": "Direct impact",
    "received": "Impact received",
    "sent": "Impact sent",
    "ripple": "Ripple",
}
MEANINGS = {
    "std_resid": "Standardized residuals",
    "lisa_class": "Clusters of residuals",
    "fitted": "Fitted values",
    "resid": "Residuals",
    "trend": "Trend",
    "pred_err": "Error of the trend",
    "lisa_i": "Local Moran of residuals",
    "lisa_p": "Local p-value of residuals",
    "n_links": "Number of neighbors",
}
SURFACE_MEANINGS = {"surface": "Surface", "surface_se": "Standard error of the surface"}


def residual_fields(estimate: Estimate) -> pd.DataFrame:
    """The fields that need no permutations, for the rows that were modelled.

    std_resid is the residual, scaled to a common variance, over its root mean square. A missing
    area has no residual, and its fitted value is its mean given all the observed ones.
    """
    design, problem, trend = estimate.design, estimate.design.problem, estimate.trend()
    resid = np.where(problem.observed, estimate.resid(), np.nan)
    # An area has a smaller variance with a larger case weight or, under CAR, more neighbors.
    even = resid * design.root_precision
    fields = {
        "fitted": estimate.completed - np.nan_to_num(resid),
        "resid": resid,
        "std_resid": even / np.sqrt(np.nanmean(even**2)),
        "trend": trend,
        "pred_err": problem.y - trend,
    }
    return pd.DataFrame(fields, problem.ids)[problem.modelled]


def roles(problem: Problem) -> pd.Series:
    """Whether each area is observed, predicted or outside the study area."""
    modelled = np.where(problem.observed, "observed", "predicted")[problem.modelled]
    ids = problem.ids[problem.modelled].append(problem.outside)
    return pd.Series([*modelled, *["buffer"] * len(problem.outside)], ids, "string", "role")


def local_fields(
    estimate: Estimate, resid: np.ndarray, seed: int | None, permutations: int | None
) -> pd.DataFrame:
    """Local Moran of the observed areas' residuals, and the number of neighbors."""
    problem, inference = estimate.design.problem, local_inference("two-sided", permutations, seed)
    w = problem.on_observed(problem.base).links
    table = local_moran_of(Sample("resid", resid, w, w.ids), inference).table
    fields = {
        "lisa_i": table["statistic"],
        "lisa_p": table["p_value"],
        "lisa_class": table["cluster"],
    }
    links = pd.Series(problem.w.counts, problem.ids, "Int32")[problem.modelled]
    return pd.DataFrame(fields).reindex(links.index).assign(n_links=links)


def theme(values: pd.Series, problem: Problem) -> Theme:
    """How a result field, or y itself, is mapped."""
    name, classes = str(values.name), _classes(values)
    if len(problem.outside):
        classes = replace(classes, no_data="Buffer, or no data")
    legend = {"std_resid": "Residual", "lisa_class": "Cluster", "y": "Observed"}.get(name, name)
    return Theme(
        (MEANINGS | SURFACE_MEANINGS).get(name, f"Observed {problem.response}"), legend, classes
    )


def _classes(values: pd.Series) -> Classes:
    if values.name in ("std_resid", "lisa_class"):
        return residual_classes() if values.name == "std_resid" else cluster_classes()
    if values.name == "lisa_p":
        return classify(values, breaks=(0.001, 0.01, 0.05), cmap="YlGnBu_r")
    with collect_warnings(silent=True):
        return classify(values, "diverging" if values.name in ("lisa_i", "surface") else None)


def extra_styles(fields: pd.DataFrame) -> dict[str, tuple[str, Classes]]:
    """By field, the name and classes of a style for any predictions, local impacts or ripple."""
    numbers = fields.filter(list(_EXTRA_MEANINGS)).select_dtypes("number").dropna(axis=1, how="all")
    return {
        name: (meaning, (ripple_classes if name == "ripple" else classify)(numbers[name]))
        for name, meaning in _EXTRA_MEANINGS.items()
        if name in numbers
    }


def ripple_classes(effects: pd.Series) -> Classes:
    """Powers of ten below the largest effect, since a ripple fades geometrically."""
    top = np.nanmax(np.abs(effects)) or 1.0
    steps = (10.0 ** (np.floor(np.log10(top * 0.999)) - np.arange(3, -1, -1))).tolist()
    falls = np.nanmin(effects) < -steps[0]
    breaks, colors = [], ["#f7f7f7"]
    if falls:
        breaks, colors = [-step for step in reversed(steps)], [*_BLUES, *colors]
    neutral = len(breaks)
    if np.nanmax(effects) > steps[0] or not falls:
        breaks, colors = [*breaks, *steps], [*colors, *_REDS]
    texts = [
        np.format_float_positional(edge, 1, fractional=False, trim="-").replace("-", "−")
        for edge in breaks
    ]
    labels = [f"≤ {texts[0]}", *(f"{a} to {b}" for a, b in pairwise(texts)), f"> {texts[-1]}"]
    labels[neutral] = "About zero"
    return Classes(tuple(labels), tuple(colors), tuple(breaks))
