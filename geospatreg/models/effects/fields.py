"""A fit's residual fields, their styles, and the classes of its maps."""

from itertools import pairwise

import numpy as np
import pandas as pd

from geospatreg._messages import collect_warnings
from geospatreg.autocorrelation.local import local_moran_of
from geospatreg.autocorrelation.permutation import Inference
from geospatreg.autocorrelation.sample import Sample
from geospatreg.maps.classes import Classes, classify, cluster_classes, residual_classes
from geospatreg.models.estimators.estimate import Estimate

LOCAL_PERMUTATIONS = 9999
_BLUES = ("#134b87", "#4393c3", "#92c5de", "#d1e5f0")
_REDS = ("#fddbc7", "#f4a582", "#d6604d", "#8e0f26")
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


def residual_fields(estimate: Estimate) -> pd.DataFrame:
    """The fields that need no permutations, for the rows that were estimate.

    std_resid is the residual, scaled to a common variance, over its root mean square.
    """
    design, resid, trend = estimate.design, estimate.resid(), estimate.trend()
    y = design.problem.y
    # An area has a smaller variance with a larger case weight or, under CAR, more neighbors.
    even = resid * design.root_precision
    fields = {"fitted": y - resid, "resid": resid, "std_resid": even / np.sqrt(np.mean(even**2))}
    return pd.DataFrame(fields | {"trend": trend, "pred_err": y - trend}, design.problem.ids)


def local_fields(estimate: Estimate, resid: np.ndarray, seed: int | None) -> pd.DataFrame:
    """Local Moran of the residuals, and the number of neighbors."""
    w, inference = estimate.design.problem.w, Inference.of("two-sided", LOCAL_PERMUTATIONS, seed)
    table = local_moran_of(Sample("resid", resid, w, w.ids), inference).table
    fields = {
        "lisa_i": table["statistic"],
        "lisa_p": table["p_value"],
        "lisa_class": table["cluster"],
    }
    return pd.DataFrame(fields | {"n_links": pd.array(w.counts, "Int32")})


def field_classes(values: pd.Series) -> Classes:
    """The classes of a result field, the same in every figure and GIS style."""
    if values.name in ("std_resid", "lisa_class"):
        return residual_classes() if values.name == "std_resid" else cluster_classes()
    if values.name == "lisa_p":
        return classify(values, breaks=(0.001, 0.01, 0.05), cmap="YlGnBu_r")
    with collect_warnings(silent=True):
        return classify(values, "diverging" if values.name == "lisa_i" else None)


def field_styles(fields: pd.DataFrame) -> dict[str, tuple[str, Classes]]:
    """The styles of a result layer, the default first."""
    return {name: (MEANINGS[name], field_classes(fields[name])) for name in list(MEANINGS)[:3]}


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
