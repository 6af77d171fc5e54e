"""Join counts, for classes."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from geospatreg._messages import check_option, name_some
from geospatreg._render import Result, Text, frame_text, plain
from geospatreg._types import Json, Values
from geospatreg._version import SEED
from geospatreg.autocorrelation.moments import Sums, check_variance
from geospatreg.autocorrelation.overall import notes_on
from geospatreg.autocorrelation.permutation import Inference, folded
from geospatreg.autocorrelation.result import TestResult, normal_p, pattern_test
from geospatreg.autocorrelation.sample import Sample
from geospatreg.errors import DataError
from geospatreg.weights.core import WeightsLike

SAMPLINGS = ("nonfree", "free")
_MOST_CLASSES = 100
_MOST_SHOWN = 28


@dataclass(frozen=True, repr=False, eq=False)
class JoinCounts(Result):
    """`table` has a row for each pair of classes. `unlike` tests all joins between classes."""

    table: pd.DataFrame
    unlike: TestResult
    sampling: str

    def to_dict(self) -> Json:
        """The table, and the test of unlike joins."""
        return plain({"sampling": self.sampling, "table": self.table, "unlike": self.unlike})

    def summary(self) -> Text:
        """The table and the finding."""
        table = self.table.astype({"a": str, "b": str}).dropna(axis=1, how="all")
        notes = []
        if len(table) > _MOST_SHOWN:
            notes.append(
                f"Of {len(table):,} pairs of classes, the {_MOST_SHOWN} of largest z are shown."
            )
            table = table.loc[table["z"].abs().nlargest(_MOST_SHOWN).index.sort_values()]
        if (self.table["observed"] % 1 != 0).any():
            notes.append("Joins are weighted. The binary style gives whole counts.")
        head = f"Join counts, {self.sampling} sampling"
        return Text("\n".join([head, frame_text(table, 2), *notes, "", self.unlike.summary()]))


def _moments(sums: Sums, sizes: np.ndarray, n: float | None) -> tuple[np.ndarray, np.ndarray]:
    """Means and variances: of each pair of classes, and last of all unlike joins.

    With p2, p3 and p4 the chances that one pair, two adjoining pairs and two separate pairs are
    all joins of a kind, its mean is S0 p2 / 2 and its mean square (S1 p2 + (S2 - 2 S1) p3 +
    (S0^2 + S1 - S2) p4) / 4. For two classes these are eqs. 3.3 to 3.8 of Odland (1988) and the
    variances that follow them, with the 1/4 on every term and p(1 - p) squared in the last of 3.6.

    With P(i, j) the chance that i given areas have class a and j others class b, like joins have
    p2 = P(2, 0), p3 = P(3, 0) and p4 = P(4, 0). Unlike ones have 2 P(1, 1), P(2, 1) + P(1, 2) and
    4 P(2, 2).

    With `n`, areas are drawn without replacement from classes of these sizes. Without it, each
    is drawn on its own, and `sizes` are probabilities.
    """
    steps = np.zeros(4, int) if n is None else np.arange(4)
    ways = np.vstack([np.ones(len(sizes)), np.cumprod(sizes - steps[:, None], axis=0)])
    totals = np.r_[1, np.cumprod((n or 1) - steps)]
    a, b = np.triu_indices(len(sizes))

    def chance(of_a: int, of_b: int) -> np.ndarray:
        """That given areas have class a, and further ones class b."""
        both = np.where(a == b, ways[of_a + of_b, a], ways[of_a, a] * ways[of_b, b])
        return both / totals[of_a + of_b]

    orders = np.where(a == b, 1, 2)
    two, three, four = (
        orders * chance(1, 1),
        orders * (chance(2, 1) + chance(1, 2)) / 2,
        orders**2 * chance(2, 2),
    )
    # Like joins vary exactly as unlike ones do, since their sum is fixed.
    like = a == b
    two, three = np.r_[two, two[like].sum()], np.r_[three, three[like].sum()]
    # Both pairs are like joins, of one class or of two in either order.
    four = np.r_[four, (four / orders).sum()]
    means = sums.s0 * two / 2
    variances = sums.second_moment(two, three, four) / 4 - means**2
    means[-1] = means[:-1][~like].sum()
    if n is not None and n != sizes.sum():
        variances[-1] = _unlike_variance(sums, sizes, n)
    return means, np.where(np.abs(variances) > 1e-12 * sums.s1 * two, variances, 0)


def _unlike_variance(sums: Sums, sizes: np.ndarray, n: float) -> float:
    """Cliff and Ord's (1981) variance of all unlike joins, as spdep arranges it.

    It differs from that of `_moments` only when `adjust_n` leaves islands out of n.
    """
    s0, s1, s2 = sums.s0, sums.s1, sums.s2
    # Sums of the products of two, three and four different sizes, and of two squared sizes.
    # They are the coefficients of the polynomial prod (x + size).
    two, three, four = np.r_[np.poly(-sizes), 0, 0][2:5]
    squares = np.poly(-(sizes**2))[2]
    _, n2, n3, n4 = np.cumprod(n - np.arange(4))
    apart, full = (s0 * s0 + s1 - s2) / n4, sizes.sum()
    total = (s2 / n2 - 4 * apart * (n - 1)) * two + 4 * (s1 - s2) / n4 * (squares - 2 * four)
    # spdep has the full count of areas in one term.
    total += 8 * s0 * s0 / (n2 * n4) * ((2 * full - 3) * squares - 2 * (2 * n - 3) * four)
    total += ((2 * s1 - 5 * s2) / n3 + 12 * apart + 8 * s0 * s0 / (n3 * (n - 1))) * three
    return total / 4


def _probabilities(sample: Sample, given: Mapping[Hashable, float] | None) -> np.ndarray:
    assert sample.classes is not None
    if given is None:
        return np.bincount(sample.values) / len(sample.values)
    known = np.array([given.get(name, np.nan) for name in sample.classes], float)
    if not (known > 0).all() or abs(known.sum() - 1) > 1e-6:
        raise DataError(
            f"`probabilities` must give each class ({name_some(sample.classes)}) a positive "
            "chance, and they must sum to 1."
        )
    return known / known.sum()


def join_counts(
    values: Values,
    w: WeightsLike,
    *,
    sampling: str = "nonfree",
    probabilities: Mapping[Hashable, float] | None = None,
    alternative: str = "two-sided",
    permutations: int = 999,
    seed: int | None = SEED,
    missing: str = "drop",
    adjust_n: bool = True,
) -> JoinCounts:
    """Count the joins within and between classes, as half the sum of their weights.

    Joins of classes a and b = sum_ij w_ij [i and j are one of each] / 2 (Odland 1988, eqs. 3.1
    and 3.2).

    "nonfree" sampling takes the size of each class as fixed. "free" sampling draws each area's
    class on its own, with known `probabilities` or else the observed shares. z is positive for
    an excess of joins; "greater" means more joins within a class, and fewer between classes.

    >>> import geospatreg as gsr
    >>> areas = gsr.datasets.load("columbus")
    >>> counts = join_counts(areas["CP"], gsr.weights.queen(areas, style="binary"))
    >>> counts.table["observed"].tolist()
    [38.0, 26.0, 54.0]
    """
    check_option("sampling", sampling, SAMPLINGS)
    if probabilities is not None and sampling != "free":
        raise DataError("Known `probabilities` apply only with sampling='free'.")
    inference = Inference.of(alternative, permutations, seed)
    sample = Sample.of(values, w, missing, kind="classes")
    assert sample.classes is not None
    n, k = len(sample.values), len(sample.classes)
    if k > _MOST_CLASSES or k == n:
        raise DataError(
            f"{sample.name} has {k:,} different values in {n:,} areas. Join counts need classes "
            f"that repeat, and at most {_MOST_CLASSES}. Group the values, or use Moran's I."
        )
    order, matrix = sample.for_permuting()
    sums, links, (a, b) = Sums.of(matrix), folded(matrix).tocoo(), np.triu_indices(k)
    pair = np.zeros((k, k), np.intp)
    pair[a, b] = pair[b, a] = np.arange(len(a))
    towards = np.r_[np.where(a == b, 1, -1), -1]

    def clustering(rows: np.ndarray) -> np.ndarray:
        kinds = (pair.take(row.take(links.row) * k + row.take(links.col)) for row in rows)
        counts = np.array([np.bincount(kind, links.data, len(a)) for kind in kinds]) / 2
        return np.column_stack([counts, counts[:, a != b].sum(axis=1)]) * towards

    codes, used = sample.values[order], n
    notes: tuple[str, ...] = ()
    observed = np.abs(clustering(codes[None])[0])
    if sampling == "free":
        exact = reported = _moments(sums, _probabilities(sample, probabilities), None)
        if probabilities is None:
            notes = (
                "Free sampling assumes known class probabilities. With the observed shares in "
                "their place the test is conservative; prefer nonfree sampling.",
            )
    else:
        used, sizes = sums.linked if adjust_n else n, np.bincount(codes).astype(float)
        exact, reported = _moments(sums, sizes, float(n)), _moments(sums, sizes, float(used))
    check_variance(exact[1][-1], sums.s1 / n)
    # A class of one area never joins itself, which is no evidence either way.
    varies = exact[1] > 0
    z = np.where(varies, observed - exact[0], 0) / np.sqrt(np.where(varies, exact[1], 1))
    p = np.where(varies, [normal_p(value, alternative) for value in z * towards], 1.0)
    drawn = inference.test(clustering, codes, links.nnz)
    columns = {"observed": observed, "expected": reported[0], "variance": reported[1], "z": z}
    columns |= {"p_value": p, "p_permutation": np.full(len(p), np.nan) if drawn is None else drawn}
    names = {"a": sample.classes[a].tolist(), "b": sample.classes[b].tolist()}
    unlike = pattern_test(
        sample.name,
        -z[-1],
        words=(
            "is clustered: fewer joins link different classes than chance would give",
            "is dispersed: more joins link different classes than chance would give",
            "shows no clear spatial pattern",
        ),
        name="Unlike joins",
        null="classes are arranged at random",
        n=n,
        statistic=float(observed[-1]),
        **{name: float(columns[name][-1]) for name in ("expected", "variance", "z", "p_value")},
        p_permutation=None if drawn is None else float(drawn[-1]),
        notes=notes_on(n, used, exact_z=True) + notes,
        **inference.fields(),
    )
    return JoinCounts(
        pd.DataFrame(names | {k: v[:-1] for k, v in columns.items()}), unlike, sampling
    )
