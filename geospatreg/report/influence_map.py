"""The influential areas, as fields of a result layer."""

from collections.abc import Collection, Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from geospatreg.conclusions.odd_areas import is_influential
from geospatreg.maps.classes import Classes
from geospatreg.maps.themes import Theme
from geospatreg.models.answers import ByArea

_GRADES = ("Left out in a check", "High", "Ordinary")
_THEME = Theme(
    "Influence on the estimates",
    "Influence",
    Classes(_GRADES, ("#b2182b", "#f4a582", "#f2f2f2"), categories=_GRADES),
)


def with_influence(by_area: ByArea, cook: pd.Series, left_out: Collection[Hashable]) -> ByArea:
    """Add `cook`, and `influence`, which grades it."""
    grades = np.select([cook.index.isin(left_out), is_influential(cook)], _GRADES[:2], _GRADES[2])
    added = pd.DataFrame({"cook": cook, "influence": pd.Categorical(grades, _GRADES)})
    added.loc[cook.isna(), "influence"] = None
    return replace(
        by_area,
        fields=by_area.fields.join(added),
        theme=lambda values: _THEME if values.name == "influence" else by_area.theme(values),
        styled=[*by_area.styled, "influence"],
        explored=[*by_area.explored, "influence"],
    )
