"""The plot of effects across models, as data that the page draws at any width."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from geospatreg._types import Json
from geospatreg.conclusions.conclusion import Conclusion
from geospatreg.conclusions.contrasts import Contrast
from geospatreg.models.answers import LIMITS
from geospatreg.models.specification.scales import Outcome
from geospatreg.report.effect_words import LARGEST_PERCENT, interval, per

_MOST_PANELS = 12


def forest(found: Conclusion) -> list[Json]:
    """A panel for each covariate, with places as percentages of its width. Classes come last."""
    effects, steps, outcome = found.effects, found.contrasts, found.leading.effects.outcome
    shown = sorted(steps, key=lambda contrast: contrast not in found.told)
    panels = [_panel(contrast, effects, outcome) for contrast in shown[:_MOST_PANELS]]
    return [panel for panel in panels if panel]


def _ticks(low: float, high: float) -> np.ndarray:
    """Round values that cut the range into at most four parts, and reach past its ends.

    >>> _ticks(-0.3, 7.2).tolist()
    [-2.0, 0.0, 2.0, 4.0, 6.0, 8.0]
    """
    least = (high - low) / 4
    decade = 10.0 ** np.floor(np.log10(least))
    step = next(size * decade for size in (1, 2, 5, 10) if size * decade >= least * (1 - 1e-9))
    return np.arange(np.floor(low / step), np.ceil(high / step) + 1) * step


def _panel(contrast: Contrast, effects: Mapping[str, pd.DataFrame], outcome: Outcome) -> Json:
    tables = {
        model: table.loc[contrast.term, LIMITS].drop("indirect", errors="ignore").dropna()
        for model, table in effects.items()
        if contrast.term in table.index
    }
    if outcome.unit == "%":  # one wild interval would squeeze the others to a point
        tables = {model: table[table["upper"] < LARGEST_PERCENT] for model, table in tables.items()}
    values = np.concatenate([[0.0], *(table.to_numpy().ravel() for table in tables.values())])
    low, high = values.min(), values.max()
    if not 0 < high - low < np.inf:
        return {}

    def place(value: float) -> float:
        return round(5 + 90 * (value - low) / (high - low), 1)

    def mark(kind: str, limits: pd.Series) -> Json:
        return {
            "kind": kind,
            "places": list(map(place, limits)),
            "text": interval(limits, outcome.unit),
        }

    ticks = _ticks(low, high)
    return {
        "title": per(contrast),
        "has_direct": any("direct" in table.index for table in tables.values()),
        "zero": place(0),
        "ticks": [
            (place(tick), f"{tick + 0:,.6g}{outcome.unit}".replace("-", "−"))
            for tick in ticks
            if 0 <= place(tick) <= 100
        ],
        "rows": [
            (model, [mark(str(kind), limits) for kind, limits in table.iterrows()])
            for model, table in tables.items()
        ],
    }
