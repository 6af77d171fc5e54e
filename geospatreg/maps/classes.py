"""A column's classes and colors. Figures, GIS styles and the report all draw from these."""

import math
import re
import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from geospatreg._messages import check_option, check_whole, warn
from geospatreg.errors import DataError, OutputWarning
from geospatreg.io.tables.kinds import as_numbers
from geospatreg.io.tables.missing import warn_of_no_data_codes

NO_DATA_COLOR = "#969696"
CLUSTERS = ("High-High", "Low-Low", "High-Low", "Low-High", "Not significant")
SCHEMES = (
    "quantiles",
    "diverging",
    "categories",
    "equal_interval",
    "fisher_jenks",
    "natural_breaks",
    "std_mean",
    "box_plot",
    "head_tail_breaks",
    "maximum_breaks",
    "percentiles",
    "pretty_breaks",
)
# Safe for color-blind readers: ColorBrewer's RdBu and YlGnBu, then Okabe and Ito's and Tol's sets.
_DIVERGING = ("#2166ac", "#67a9cf", "#d1e5f0", "#f7f7f7", "#fddbc7", "#ef8a62", "#b2182b")
_SEQUENTIAL = ("#ffffcc", "#c7e9b4", "#7fcdbb", "#41b6c4", "#1d91c0", "#225ea8", "#0c2c84")
_DISTINCT = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442")
_DISTINCT_MORE = ("#332288", "#882255", "#999933", "#88ccaa", "#663300")
_CLUSTER_COLORS = ("#b2182b", "#2166ac", "#f4a582", "#92c5de", "#f0f0f0")
_DEVIATIONS = (-2.5, -1.5, -0.5, 0.5, 1.5, 2.5)
_MOST_CLASSES = 12
# The optimizing schemes take quadratic time, so they see this many evenly spaced ranks.
_OPTIMIZED_ON = 2000


@dataclass(frozen=True)
class Classes:
    """Class i holds the numbers in (breaks[i - 1], breaks[i]], or else equals categories[i]."""

    labels: tuple[str, ...]
    colors: tuple[str, ...]
    breaks: tuple[float, ...] = ()
    categories: tuple[Hashable, ...] | None = None
    no_data: str = "No data"

    def codes(self, values: pd.Series) -> np.ndarray:
        """Each value's class. Missing values get one past the last."""
        if self.categories is not None:
            found = pd.Index(self.categories, dtype=object).get_indexer(values.astype(object))
            return np.where(found < 0, len(self.labels), found)
        numbers = _numbers(values)
        return np.where(
            np.isfinite(numbers), np.searchsorted(self.breaks, numbers), len(self.labels)
        )

    def legend(self) -> list[tuple[str, str]]:
        """The label and color of every code, the no-data class last."""
        return [*zip(self.labels, self.colors, strict=True), (self.no_data, NO_DATA_COLOR)]


@dataclass(frozen=True)
class Look:
    """How a GIS draws classes. The `legend` ends with "No data" only if the layer has some.

    `dimension` is 0 for points, 1 for lines and 2 for areas. With no `outline`, it is the fill's
    color.
    """

    classes: Classes
    legend: list[tuple[str, str]]
    dimension: int
    outline: str | None


def residual_classes() -> Classes:
    """Standard deviations around zero, for values that are standardized already."""
    labels = _range_labels([-math.inf, *_DEVIATIONS, math.inf], whole=False)
    return Classes(tuple(f"{label} SD" for label in labels), _DIVERGING, _DEVIATIONS)


def cluster_classes() -> Classes:
    """The four kinds of local association, and none."""
    return Classes(
        CLUSTERS, _CLUSTER_COLORS, categories=CLUSTERS, no_data="No data or no neighbors"
    )


def hot_spot_classes() -> Classes:
    """Hot, cold and neither."""
    labels, colors = ("Hot spot", "Cold spot", CLUSTERS[-1]), (*_CLUSTER_COLORS[:2], "#f0f0f0")
    return replace(cluster_classes(), labels=labels, colors=colors, categories=labels)


def confidence_classes() -> Classes:
    """Hot and cold at 99, 95 and 90% confidence, as ArcGIS shows them."""
    levels = ("99%", "95%", "90%")
    labels = (*(f"Hot, {a}" for a in levels), CLUSTERS[-1], *(f"Cold, {a}" for a in levels[::-1]))
    return replace(cluster_classes(), labels=labels, colors=_DIVERGING[::-1], categories=labels)


def geary_classes() -> Classes:
    """Three ways to be like one's neighbors, unlike them, and neither."""
    labels = (*CLUSTERS[:2], "Other positive", "Negative", CLUSTERS[-1])
    colors = (*_CLUSTER_COLORS[:2], "#e69f00", "#009e73", "#f0f0f0")
    return replace(cluster_classes(), labels=labels, colors=colors, categories=labels)


def classify(
    values: pd.Series,
    scheme: str | None = None,
    k: int = 5,
    breaks: Sequence[float] | None = None,
    cmap: str | None = None,
) -> Classes:
    """The classes of a column. With no scheme or breaks, its name and type decide."""
    check_whole("k", k, 2)
    if k > _MOST_CLASSES:
        raise DataError(f"Colors of {k} classes cannot be told apart. The most is {_MOST_CLASSES}.")
    if scheme is not None and breaks is not None:
        warn(f"The `breaks` set the classes, so the scheme {scheme!r} is not used.", OutputWarning)
    present = values.dropna()
    if scheme is None and breaks is None:
        name = str(values.name).lower()
        for known in (cluster_classes(), hot_spot_classes(), geary_classes(), confidence_classes()):
            if len(present) and present.dtype.kind != "f" and present.isin(known.labels).all():
                return known
        if re.fullmatch(r"std_resid(_\d+)?", name) and cmap is None:
            return residual_classes()
        scheme = (
            "diverging" if re.fullmatch(r"(resid|pred_err)(_\d+)?", name) else _suitable(present, k)
        )
    if breaks is None:
        spellings = {known.replace("_", ""): known for known in SCHEMES}
        scheme = spellings.get(str(scheme).lower().replace("_", "").replace("-", ""), scheme)
        check_option("scheme", scheme, SCHEMES)
        if scheme == "categories":
            return _categories(present, cmap)
    numbers = _numbers(values)
    numbers = numbers[np.isfinite(numbers)]
    if not len(numbers):
        raise DataError(f"Column {values.name!r} has no values to map.")
    warn_of_no_data_codes(numbers, str(values.name))
    ends, palette = [numbers.min(), numbers.max()], _SEQUENTIAL
    if breaks is not None:
        inner, ends = np.unique(np.asarray(breaks, float)), [-math.inf, math.inf]
        if not len(inner) or not np.isfinite(inner).all():
            raise DataError(f"`breaks` must be one or more finite numbers, not {breaks!r}.")
    elif scheme == "diverging":
        spread = math.sqrt(np.mean(numbers**2)) or 1.0
        inner, ends, palette = spread * np.array(_DEVIATIONS), [-math.inf, math.inf], _DIVERGING
    else:
        inner = _scheme_breaks(numbers, str(scheme), k)
        if scheme == "quantiles" and ends[1] > ends[0]:
            inner = _around_ties(numbers, inner)
        inner = np.unique(np.floor(inner) if (numbers % 1 == 0).all() else inner)
        inner = inner[(inner >= ends[0]) & (inner < ends[1])]
    whole = np.abs(ends).max() < 1e6 and bool((numbers % 1 == 0).all())
    labels = _range_labels([ends[0], *inner, ends[1]], whole)
    if (
        len(inner)
        and math.isfinite(ends[1])
        and (numbers[numbers > inner[-1]] == ends[1]).all()
        and (numbers == ends[1]).sum() > 1
    ):
        top = f"{ends[1]:,.0f}" if whole else _edge_text(ends[1], [ends[0], *inner, ends[1]])
        labels = (*labels[:-1], top.replace("-", "−"))
    return Classes(labels, _ramp(palette, len(labels), cmap), tuple(inner.tolist()))


def _numbers(values: pd.Series) -> np.ndarray:
    numbers = as_numbers(values) if values.notna().any() else pd.Series(np.nan, values.index)
    if numbers is None:
        raise DataError(f"Column {values.name!r} is not numeric. Use the scheme 'categories'.")
    return numbers.to_numpy()


def _suitable(present: pd.Series, k: int) -> str:
    numbers = as_numbers(present) if len(present) else present
    if numbers is None or (len(present) and pd.api.types.is_bool_dtype(present)):
        return "categories"
    few = 0 < numbers.nunique() <= k and (numbers % 1 == 0).all()
    return "categories" if few else "quantiles"


def _categories(present: pd.Series, cmap: str | None) -> Classes:
    try:
        found = pd.Series(present.unique()).sort_values().tolist()
    except TypeError:
        found = sorted(present.unique().tolist(), key=str)
    if not 0 < len(found) <= _MOST_CLASSES:
        raise DataError(
            f"Column {present.name!r} has {len(found):,} different values, and a map can show 1 "
            f"to {_MOST_CLASSES} categories. Group them, or map another column."
        )
    is_number = pd.api.types.is_numeric_dtype(present) and not pd.api.types.is_bool_dtype(present)
    if cmap or is_number or getattr(present.dtype, "ordered", False):
        colors = _ramp(_SEQUENTIAL, len(found), cmap)
    else:
        colors = (*_DISTINCT, *_DISTINCT_MORE)[: len(found)]
    labels = (f"{value:.12g}" if is_number else str(value) for value in found)
    return Classes(tuple(labels), colors, categories=tuple(found))


def _scheme_breaks(numbers: np.ndarray, scheme: str, k: int) -> np.ndarray:
    if scheme == "quantiles" or np.ptp(numbers) == 0:
        return np.quantile(numbers, np.arange(1, k) / k)
    if scheme == "equal_interval":  # mapclassify takes seconds to import
        return np.linspace(numbers.min(), numbers.max(), min(k, len(np.unique(numbers))) + 1)[1:]
    import mapclassify

    if scheme in ("fisher_jenks", "natural_breaks"):
        if len(numbers) > _OPTIMIZED_ON:
            numbers = np.quantile(numbers, np.linspace(0, 1, _OPTIMIZED_ON), method="nearest")
        # Fisher's algorithm finds exactly the optimum that natural breaks look for at random.
        scheme = scheme.replace("natural_breaks", "fisher_jenks")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            k = min(k, len(np.unique(numbers)))
            return np.asarray(mapclassify.classify(numbers, scheme, k=k).bins, float)
        except (ValueError, IndexError) as error:
            raise DataError(f"The {scheme} scheme fails on these values ({error}).") from None


def _around_ties(numbers: np.ndarray, breaks: np.ndarray) -> np.ndarray:
    """Quantile breaks that give ties at either end a class of their own, and divide the rest."""
    low, high = numbers.min(), numbers.max()
    own, rest = [], numbers
    if breaks[0] == low:
        own.append(low)
        rest = rest[rest > low]
    if breaks[-1] == high:
        own.append(numbers[numbers < high].max())
        rest = rest[rest < high]
    classes = len(breaks) + 1 - len(own)
    if len(rest) and classes > 1:
        own += np.quantile(rest, np.arange(1, classes) / classes).tolist()
    return np.array(own)


def _ramp(palette: tuple[str, ...], size: int, cmap: str | None) -> tuple[str, ...]:
    places = np.linspace(0, 1, size) if size > 1 else np.array([0.5])
    if cmap is None:
        anchors = np.array([list(bytes.fromhex(color[1:])) for color in palette])
        along = np.linspace(0, 1, len(palette))
        rgb = np.column_stack([np.interp(places, along, channel) for channel in anchors.T])
    else:
        from matplotlib import colormaps

        if cmap not in colormaps:
            raise DataError(f"Unknown color map {cmap!r}. Try viridis, cividis, YlOrBr or PuOr.")
        rgb = colormaps[cmap](places)[:, :3] * 255
    return tuple("#" + bytes(row).hex() for row in rgb.round().astype(np.uint8))


def _range_labels(edges: list[float], whole: bool) -> tuple[str, ...]:
    """Ranges with just enough digits to tell each edge from the next.

    >>> _range_labels([0.01234, 1.5678, 1234.5], whole=False)
    ('0.012 to 1.57', '1.57 to 1,234')
    >>> _range_labels([1, 1, 4.5, 9], whole=True)
    ('1', '2 to 4', '5 to 9')
    """
    if whole:
        lows = [edges[0], *(math.floor(edge) + 1 for edge in edges[1:-1])]
        spans = [
            (f"{a:,.0f}", f"{max(math.floor(b), a):,.0f}")
            for a, b in zip(lows, edges[1:], strict=True)
        ]
    else:
        spans = list(pairwise(_edge_text(edge, edges) for edge in edges))
    return tuple(_span_text(low, high).replace("-", "−") for low, high in spans)


def _span_text(low: str, high: str) -> str:
    if not low:
        return f"≤ {high}"
    if not high:
        return f"> {low}"
    return low if low == high else f"{low} to {high}"


def _edge_text(edge: float, edges: list[float]) -> str:
    if not math.isfinite(edge):
        return ""
    gaps = [abs(edge - other) for other in edges if other != edge and math.isfinite(other)]
    scale = min(gaps, default=abs(edge)) or 1.0
    decimals = 1 - math.floor(math.log10(scale * 1.0001))
    if abs(edge) >= scale * 1e-6:
        # Three digits, or two for an edge that is small beside its class.
        digits = 3 if abs(edge) >= scale / 10 else 2
        decimals = max(decimals, digits - 1 - math.floor(math.log10(abs(edge))))
    if decimals > 7 or abs(edge) >= 1e12:
        return f"{edge:.{max(decimals + 1 + math.floor(math.log10(abs(edge) or scale)), 2)}g}"
    power, suffix = 0, ""
    if abs(edge) >= 1e9:
        power, suffix = 9, " billion"
    elif abs(edge) >= 1e6:
        power, suffix = 6, " million"
    shown = max(decimals + power, 0)
    rounded = round(edge, decimals if power else shown) / 10**power + 0.0
    text = f"{rounded:,.{shown}f}"
    return (text.rstrip("0").rstrip(".") if "." in text else text) + suffix
