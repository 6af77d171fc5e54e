"""One test repeated: over rival weights, or over a series of columns."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from geospatreg._messages import check_column, collect_warnings
from geospatreg._types import Values
from geospatreg._version import SEED
from geospatreg.autocorrelation.joins import join_counts
from geospatreg.autocorrelation.overall import moran
from geospatreg.autocorrelation.result import TestResult, holm
from geospatreg.autocorrelation.sample import is_categorical, matched
from geospatreg.errors import DataError
from geospatreg.weights.core import WeightsLike, as_links
from geospatreg.weights.matching import match

COLUMNS = ("statistic", "expected", "variance", "z", "p_value", "p_permutation")


def adjusted(table: pd.DataFrame) -> pd.DataFrame:
    """A table of tests with `p_adjusted`: Holm's correction of `p_value`."""
    return table.assign(p_adjusted=holm(table["p_value"]))


def _table(tests: Mapping[str, TestResult], name: str) -> pd.DataFrame:
    rows = [[getattr(test, column) for column in COLUMNS] for test in tests.values()]
    return adjusted(pd.DataFrame(rows, pd.Index(list(tests), name=name), COLUMNS, dtype=float))


def compare_weights(
    values: Values,
    weights: Mapping[str, WeightsLike],
    *,
    alternative: str = "two-sided",
    permutations: int = 999,
    seed: int | None = SEED,
    missing: str = "drop",
) -> pd.DataFrame:
    """Test one column under rival hypotheses of how places interact: a row for each.

    Numbers get Moran's I, and classes get unlike joins. Statistics under different weights are
    not comparable, so `rank` goes by z: 1 is the strongest evidence of clustering.
    """
    if not isinstance(weights, Mapping) or not weights:
        raise DataError("Give the weights by name, as in {'queen': w1, 'border': w2}.")
    column = matched(values, next(iter(weights.values())))[0]
    options: dict[str, Any] = {"alternative": alternative, "permutations": permutations}
    options |= {"seed": seed, "missing": missing}
    classes = is_categorical(column)
    with collect_warnings():
        tests = {
            name: join_counts(column, w, **options).unlike
            if classes
            else moran(column, w, **options)
            for name, w in weights.items()
        }
    table = _table(tests, "weights")
    return table.assign(rank=table["z"].rank(ascending=classes, method="min").astype(int))


def moran_series(
    areas: pd.DataFrame,
    columns: Sequence[str],
    w: WeightsLike,
    *,
    assumption: str = "randomization",
    ranks: bool = False,
    alternative: str = "two-sided",
    permutations: int = 999,
    seed: int | None = SEED,
    missing: str = "drop",
) -> pd.DataFrame:
    """Moran's I of each of some columns, such as one rate in successive years: a row for each."""
    names, w = [columns] if isinstance(columns, str) else list(columns), match(as_links(w), areas)
    for name in names:
        check_column(areas.columns, name)
    options: dict[str, Any] = {"assumption": assumption, "ranks": ranks, "missing": missing}
    options |= {"alternative": alternative, "permutations": permutations, "seed": seed}
    with collect_warnings():
        return _table({name: moran(areas[name], w, **options) for name in names}, "column")
