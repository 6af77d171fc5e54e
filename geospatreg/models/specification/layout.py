"""A wide or long table, as one row for each area and one cell for each period or age group."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geospatreg._messages import check_column, count, name_some, warn
from geospatreg._naming import name_areas
from geospatreg.errors import DataError, DataWarning
from geospatreg.io.tables.keys import key_text
from geospatreg.models.specification.formula import with_text_names
from geospatreg.models.specification.options import Options

_JOINTS = ("", "_", ".")


@dataclass(frozen=True, eq=False)
class Layout:
    """`cells` has the formula's columns, for the first area in every period, and then the next.

    Of a long table, `rows` (areas, periods) has the row that each cell came from, or else -1.
    """

    areas: pd.DataFrame
    periods: tuple[Hashable, ...]
    cells: pd.DataFrame
    rows: np.ndarray | None = None

    @classmethod
    def of(cls, formula: str, data: pd.DataFrame, options: Options) -> "Layout":
        """From wide columns if the options have `periods`, and otherwise from a long table."""
        if not isinstance(data, pd.DataFrame):
            raise DataError(f"Expected a layer or DataFrame, not {type(data).__name__}.")
        names = _names_in(formula)
        if options.periods is not None:
            return _from_wide(names, data, _in_order(options.periods))
        return from_long(names, data, str(options.time), options.unit)

    def of_areas(self, ids: pd.Index) -> "Layout":
        """The part for some areas, in their order. One that it lacks gets empty cells."""
        if ids.equals(self.areas.index):
            return self
        places, size = self.areas.index.get_indexer(ids), len(self.periods)
        cells = np.where(places[:, None] < 0, -1, places[:, None] * size + np.arange(size))
        table = self.cells.reindex(cells.ravel()).reset_index(drop=True)
        rows = None if self.rows is None else self.rows[places]
        return replace(self, areas=self.areas.reindex(ids), cells=table, rows=rows)


def period_text(period: Hashable) -> str:
    """A period as it stands in a field's name."""
    return re.sub(r"[ T]00:00:00$", "", str(key_text(period)))


def _names_in(formula: str) -> list[str]:
    """All that could be a column's name."""
    quoted = re.findall(r"`([^`]+)`", formula)
    without_functions = re.sub(r"\w+\(", "(", formula).replace(".(", "(")
    words = re.findall(r"[^\W\d][\w.]*", without_functions)
    return list(dict.fromkeys([*quoted, *words, *(word.partition(".")[0] for word in words)]))


def _in_order(periods: Sequence[Hashable]) -> tuple[Hashable, ...]:
    if isinstance(periods, str) or not np.iterable(periods):
        raise DataError("Give `periods` as a list, such as [70, 80, 90] (--periods 70,80,90).")
    found = tuple(periods)
    if len(set(map(period_text, found))) < len(found):
        raise DataError(f"`periods` repeats itself: {name_some(found, 12)}. Give each once.")
    _refuse_one(found)
    return found


def _refuse_one(periods: Sequence[Hashable]) -> None:
    if len(periods) < 2:
        raise DataError(
            f"A panel needs two periods or more, and this has {name_some(periods) or 'none'} only. "
            "For one period, leave out `periods` and `time`."
        )


def _from_wide(names: list[str], areas: pd.DataFrame, periods: tuple[Hashable, ...]) -> Layout:
    table, size, cells, is_wide = with_text_names(areas), len(periods), {}, False
    order = np.arange(len(table) * size).reshape(size, -1).T.ravel()
    for name in names:
        if columns := wide_columns(name, table.columns, periods):
            is_wide = True
        elif name in table.columns:
            columns = [name] * size
        else:
            continue
        stacked = pd.concat([table[column] for column in columns], ignore_index=True)
        cells[name] = stacked.take(order).reset_index(drop=True)
    if not is_wide:
        stem = names[0] if names else "y"
        raise DataError(
            f"No variable of the formula has a column for each period, such as "
            f"{stem}{period_text(periods[0])} or {stem}_{period_text(periods[0])}. Write each "
            f"without its period. The columns are: {name_some(list(table.columns), 12)}."
        )
    if "period" in names and "period" not in cells:
        cells["period"] = pd.Series(list(periods) * len(table))
    return Layout(areas, periods, pd.DataFrame(cells))


def wide_columns(name: str, columns: pd.Index, periods: Sequence[Hashable]) -> list[str]:
    """A variable's column in each period. It has none if it has none in any."""
    spellings = [[f"{name}{joint}{period_text(p)}" for joint in _JOINTS] for p in periods]
    found = [[text for text in texts if text in columns] for texts in spellings]
    if not any(found):
        return []
    for period, texts, own in zip(periods, spellings, found, strict=True):
        if not own:
            raise DataError(
                f"{name} has no column for the period {period}, such as {texts[0]}. Add one, "
                "which may be empty, or leave that period out."
            )
        if len(own) > 1:
            raise DataError(f"{' and '.join(own)} could each be {name} in {period}. Rename one.")
    return [own[0] for own in found]


def from_long(
    names: list[str], data: pd.DataFrame, time: str, unit: str | None, noun: str = "period"
) -> Layout:
    """Some columns of a table that has a row for each unit and time, or for each other `noun`."""
    table = with_text_names(data)
    if levels := [name for name in table.index.names if name and name not in table.columns]:
        table = table.reset_index(levels)
    check_column(table.columns, time)
    others = [name for name in data.index.names if name and name != time]
    unit = unit or (
        others[0]
        if len(others) == 1 and (data.index.nlevels > 1 or not data.index.is_unique)
        else None
    )
    when, periods = _periods_of(table[time])
    if len(periods) < 2 and noun != "period":
        raise DataError(f"{time} has fewer than two {noun}s. Name another column, or none.")
    _refuse_one(periods)
    area, first = _areas_of(table, unit, noun)
    areas = _one_row_each(table, area, first, unit, noun)
    used = table[[name for name in names if name in table.columns]].reset_index(drop=True)
    if (undated := (when < 0) & used.notna().all(axis=1).to_numpy()).any():
        warn(f"Left out {count(int(undated.sum()), 'row')} with no {time}.", DataWarning)
    dated = np.flatnonzero(when >= 0)
    cell = area[dated] * len(periods) + when[dated]
    if len(twice := cell[pd.Index(cell).duplicated()]):
        i, t = divmod(int(twice[0]), len(periods))
        raise DataError(
            f"The area {name_areas(areas.index[[i]], areas)} has more than one row for {time} "
            f"{period_text(periods[t])}, one of {count(len(twice), 'repeat')}. Keep one row for "
            f"each area and {noun}, or name another `unit` (--unit)."
        )
    rows = np.full(len(areas) * len(periods), -1)
    rows[cell] = dated
    cells = pd.DataFrame(used).reindex(rows).reset_index(drop=True)
    return Layout(areas, periods, cells, rows.reshape(len(areas), -1))


def _periods_of(times: pd.Series) -> tuple[np.ndarray, tuple[Hashable, ...]]:
    """Each row's place among the periods. Text that is all numbers is sorted as numbers."""
    if not pd.api.types.is_datetime64_any_dtype(times):
        numbers = pd.to_numeric(times, errors="coerce")
        times = numbers if numbers.count() == times.count() else times
    when, periods = pd.factorize(times, sort=True)
    labels = periods.tolist()
    return when, tuple(int(p) if isinstance(p, float) and p.is_integer() else p for p in labels)


def _areas_of(table: pd.DataFrame, unit: str | None, noun: str) -> tuple[np.ndarray, np.ndarray]:
    """Each row's area, and each area's first row, which has a shape if any does."""
    has_shapes = isinstance(table, gpd.GeoDataFrame)
    if unit is not None:
        check_column(table.columns, unit)
        labels, what = table[unit], unit
    elif has_shapes:
        labels, what = pd.Series(shapely.to_wkb(table.geometry.to_numpy())), "shape"
    else:
        raise DataError("Name the column that tells the areas apart, with `unit` (--unit).")
    area = pd.factorize(labels, sort=True)[0]
    if (area < 0).any():
        raise DataError(
            f"There is no {what} in {count(int((area < 0).sum()), 'row')}, so their area is "
            "unknown. Fill it, leave those rows out, or name another `unit` (--unit)."
        )
    if area.max() + 1 == len(area):
        other_way = ", or give wide columns with `periods`" if noun == "period" else ""
        raise DataError(
            f"No {what} is in more than one row, so no area has two {noun}s. Name the column that "
            f"tells the areas apart with `unit` (--unit){other_way}."
        )
    order = (
        np.argsort(table.geometry.isna().to_numpy(), kind="stable")
        if has_shapes
        else np.arange(len(area))
    )
    return area, order[np.unique(area[order], return_index=True)[1]]


def _one_row_each(
    table: pd.DataFrame, area: np.ndarray, first: np.ndarray, unit: str | None, noun: str
) -> pd.DataFrame:
    """The areas, with those columns that are the same in every period."""
    shape = table.active_geometry_name if isinstance(table, gpd.GeoDataFrame) else None
    kept = []
    for name, column in table.items():
        codes = np.zeros(len(area)) if name == shape else _codes(column)
        kept += [name] if (codes == codes[first][area]).all() else []
    areas = table[kept].iloc[first]
    if unit is not None:
        areas = areas.set_index(unit, drop=False)
    elif not areas.index.is_unique:
        areas = areas.reset_index(drop=True)
    if shape is not None:
        own = table.geometry.to_numpy()
        other = ~shapely.equals_exact(own, own[first][area]) & ~shapely.is_missing(own)
        other[other] = ~shapely.equals(
            *(shapely.make_valid(g[other]) for g in (own, own[first][area]))
        )
        if other.any():
            raise DataError(
                f"The shapes of {name_areas(areas.index[np.unique(area[other])], areas)} change "
                f"between {noun}s, and a model needs one map. Choose one {noun}'s shapes, and join "
                "the table to them."
            )
    return areas


def _codes(column: pd.Series) -> np.ndarray:
    try:
        return pd.factorize(column)[0]
    except TypeError:  # lists cannot be hashed
        return pd.factorize(column.astype(str))[0]
