"""Attach a table's columns to a layer, by key."""

from typing import TypeVar

import numpy as np
import pandas as pd

from geospatreg._messages import check_column, count, name_some, warn
from geospatreg.errors import DataError, DataWarning
from geospatreg.io.fields import attach_fields
from geospatreg.io.keys import key_text, loose_key, match_keys
from geospatreg.io.paths import PathLike, existing_path
from geospatreg.io.table import read_table

Frame = TypeVar("Frame", bound=pd.DataFrame)


def join_table(
    areas: Frame,
    path: PathLike,
    *,
    on: str,
    table_on: str | None = None,
    encoding: str | None = None,
) -> Frame:
    """The layer with the columns of a CSV, TSV or xlsx file added.

    `on` is the layer's key column and `table_on` the table's, if named otherwise. Keys match
    even if one side lost leading zeros or gained ".0". Areas with no row get nulls. Unmatched
    keys are named in a warning; a key that the table repeats is an error.
    """
    if on not in areas.index.names:
        check_column(areas.columns, on)
    keys = areas[on] if on in areas.columns else areas.index.get_level_values(on).to_series()
    table_on = table_on or on
    source = existing_path(path).name
    table = read_table(path, keys=(table_on,), encoding=encoding)
    table_keys = table.pop(table_on).map(key_text)
    keyed = table_keys.notna()
    if not keyed.all():
        blank = count(int((~keyed).sum()), "row")
        warn(f"{source} has {blank} with no {table_on}, left out of the join.", DataWarning)
    table, table_keys = table[keyed].reset_index(drop=True), table_keys[keyed]

    if not len(table):
        raise DataError(f"{source} has a header but no rows with a key. Export it again.")
    rows = match_keys(keys, table_keys)
    _refuse_duplicates(keys, table_keys, rows, source)
    if (rows < 0).all():
        raise DataError(
            f"No key matches. The layer's {on!r} has {name_some(keys, 3)}; {table_on!r} in "
            f"{source} has {name_some(table_keys, 3)}. Name the columns that hold the same IDs."
        )
    if (rows < 0).any():
        warn(
            f"{source} has no row for {count(int((rows < 0).sum()), 'area')}, whose joined "
            f"columns are null: {on} {name_some(keys[rows < 0])}.",
            DataWarning,
        )
    unused = table_keys[~np.isin(np.arange(len(table)), rows)]
    if len(unused):
        warn(
            f"The layer has no area for {count(len(unused), 'row')} of {source}: "
            f"{table_on} {name_some(unused)}.",
            DataWarning,
        )
    if (rows < 0).any():
        table = table.astype({name: "Int64" for name in table if table[name].dtype == "int64"})
    return attach_fields(areas, table.reindex(rows).set_axis(areas.index))[0]


def _refuse_duplicates(
    keys: pd.Series, table_keys: pd.Series, rows: np.ndarray, source: str
) -> None:
    loose = table_keys.map(loose_key)
    # "01" and "1" are different keys only if the layer tells them apart too.
    wanted = {text for text in map(key_text, keys) if text is not None}
    repeated = table_keys.duplicated(keep=False) | (
        loose.duplicated(keep=False) & ~table_keys.isin(wanted)
    )
    if repeated.any():
        raise DataError(
            f"{source} has more than one row for {name_some(table_keys[repeated].unique())}. "
            "Keep one row per area."
        )
    shared = keys[(rows >= 0) & pd.Series(rows).duplicated().to_numpy()]
    if len(shared):
        warn(
            f"Several areas share the key {name_some(shared.unique())}, and got the same row.",
            DataWarning,
        )
