"""What a source would lose if other rows took its place."""

import json
import re
from contextlib import suppress
from decimal import Decimal, InvalidOperation

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geospatreg._messages import count, name_some
from geospatreg.io.crs import is_known

# These read as numbers, but a program that writes numbers does not write them so: 007, +44, 12E3.
_CODE = re.compile(r"0\d.*|\+\d+|\d+[eE]\d+")


def losses(before: pd.DataFrame, after: pd.DataFrame) -> list[str]:
    """Empty only if `after` has the same rows in the same order, with all their values."""
    shapes = before.geometry.name if isinstance(before, gpd.GeoDataFrame) else None
    lost = []
    if absent := [name for name in before.columns if name != shapes and name not in after]:
        lost.append(f"the field{'s' * (len(absent) > 1)} {name_some(absent, 3)}")
    if len(before) != len(after):
        return [*lost, f"its {count(len(before), 'row')}, for {len(after):,} others"]
    for name in before.columns.difference([shapes, *absent], sort=False):
        if changed := _changed(before[name], after[name]):
            lost.append(f"{count(changed, 'value')} of {name}")
    return lost + (_shape_losses(before, after) if shapes else [])


def _changed(before: pd.Series, after: pd.Series) -> int:
    if before.equals(after):
        return 0
    old, new = (column.astype(object).where(column.notna(), None) for column in (before, after))
    return sum(not _is_same(a, b) for a, b in zip(old, new, strict=True))


def _is_same(a: object, b: object) -> bool:
    if pd.api.types.is_list_like(a) or pd.api.types.is_list_like(b):
        return repr(a) == repr(b)
    if isinstance(a, str) and isinstance(b, str) and a != b and a.startswith(("{", "[")):
        with suppress(ValueError):  # JSON may be spaced in any way
            return json.loads(a, parse_float=Decimal) == json.loads(b, parse_float=Decimal)
    return bool(a == b)


def _shape_losses(before: gpd.GeoDataFrame, after: pd.DataFrame) -> list[str]:
    if not isinstance(after, gpd.GeoDataFrame):
        return ["its shapes"]
    if is_known(before.crs) and not (
        after.crs and before.crs.equals(after.crs, ignore_axis_order=True)
    ):
        return ["its CRS"]
    old, new = before.geometry.to_numpy(), after.geometry.to_numpy()
    rows = np.flatnonzero(shapely.to_wkb(old) != shapely.to_wkb(new))
    changed = sum(_parts(old[row]) != _parts(new[row]) for row in rows)
    return [count(changed, "shape")] if changed else []


def _parts(shape: shapely.Geometry | None) -> list[bytes]:
    """Formats turn rings their own way, and store a single part as a collection of one."""
    parts = shapely.normalize(shapely.get_parts(shape))
    return sorted(shapely.to_wkb(parts[~shapely.is_empty(parts)]))


def plain_numbers(cells: pd.DataFrame) -> pd.DataFrame:
    """A CSV's cells with 1.50 and 1.5 made equal. A code stays as it is written."""

    def read(cell: object) -> object:
        text = str(cell)
        try:
            return cell if _CODE.fullmatch(text) or not Decimal(text).is_finite() else Decimal(text)
        except InvalidOperation:
            return cell

    return cells.astype(object).map(read)
