"""Where the clusters are: local Moran, Getis-Ord hot spots and local Geary."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from geospatreg._messages import check_option, check_share, check_whole
from geospatreg._types import Values
from geospatreg._version import SEED
from geospatreg.autocorrelation.conditional import SEQUENTIAL_FROM, Tails, tail_counts
from geospatreg.autocorrelation.local_result import LocalKind, LocalMoran, LocalTest
from geospatreg.autocorrelation.permutation import Inference
from geospatreg.autocorrelation.rates import sample_of
from geospatreg.autocorrelation.result import LEVEL, tail_p
from geospatreg.autocorrelation.sample import Sample, standardized
from geospatreg.maps.classes import cluster_classes, geary_classes, hot_spot_classes
from geospatreg.weights.core import WeightsLike

CORRECTIONS = ("fdr", "none")
_USUAL_PERMUTATIONS, _MOST_ON_CHANCE, _MOST_BY_DEFAULT = 9_999, 99_999, 999_999
_MORAN = LocalKind(
    "Local Moran",
    ("lisa_i", "lisa_p", "lisa_q", "lisa_class"),
    cluster_classes(),
    "{} in high clusters, {} in low clusters, and {} unlike their neighbors",
)
_HOT_SPOTS = LocalKind(
    "Getis-Ord G*",
    ("hot_z", "hot_p", "hot_q", "hot_class"),
    hot_spot_classes(),
    "{} in hot spots and {} in cold spots",
    "Hot spots",
    graded="hot_bin",
)
_GEARY = LocalKind(
    "Local Geary",
    ("geary_c", "geary_p", "geary_q", "geary_cls"),
    geary_classes(),
    "{} in high clusters, {} in low ones, {} otherwise like their neighbors, and {} unlike them",
)


def false_discovery(p: np.ndarray) -> np.ndarray:
    """Benjamini and Hochberg's (1995) q-values: the least n p_(j) / j over ranks j at or above.

    >>> false_discovery(np.array([0.01, 0.04, 0.03])).round(3).tolist()
    [0.03, 0.04, 0.04]
    """
    order, q = p.argsort()[::-1], np.empty(len(p))
    q[order] = np.minimum.accumulate(p[order] * len(p) / np.arange(len(p), 0, -1))
    return q


def _discoveries(p: np.ndarray, alpha: float) -> int:
    """How many q-values are at most alpha. Only the p-values that small need sorting."""
    small = np.sort(p[p <= alpha])
    passing = np.flatnonzero(small * len(p) / np.arange(1, len(small) + 1) <= alpha)
    return int(passing[-1]) + 1 if len(passing) else 0


@dataclass(eq=False)
class _Testing:
    """The steps that all local tests share."""

    sample: Sample
    inference: Inference
    alpha: float
    correction: str

    def tails(self, z: np.ndarray, loadings: np.ndarray | None = None) -> np.ndarray:
        """The chances (2, n) of a lag of z as high, and as low, as each area's own."""
        z, inference = z.reshape(len(z), -1), self.inference
        loadings = np.ones_like(z) if loadings is None else loadings
        inference.check_work(self.sample.w.matrix.nnz, 1e12)
        order, matrix = self.sample.in_canonical_order()
        most, is_settled = inference.permutations, None
        if inference.may_go_on and len(z) > SEQUENTIAL_FROM and self.correction == "fdr":
            most, is_settled = _MOST_BY_DEFAULT, self._is_settled
        found = tail_counts(z[order], loadings[order], matrix, most, inference.seed, is_settled)
        self.inference = replace(
            inference, permutations=max(int(found.draws.max()), inference.permutations)
        )
        chances = np.empty((2, len(z)))
        chances[:, order] = found.chances
        return chances

    def _is_settled(self, tails: Tails) -> bool:
        """Whether the smallest possible p-value hides no discoveries, or under 5% of them.

        To see that, the p-values are also taken as count / draws, which can be zero.
        """
        drawn = tails.draws > 0
        if tails.draws.max() < self.inference.permutations:
            return False
        fewest, draws = tails.counts.min(axis=0)[drawn], tails.draws[drawn]
        sides = 2 if self.inference.alternative == "two-sided" else 1
        # By chance alone, some areas are beyond all their draws. Those get only so much effort.
        by_chance = 2 * len(draws) / draws.max()
        if draws.max() >= _MOST_ON_CHANCE and (fewest == 0).sum() <= 2 + 2 * by_chance:
            return True
        found, hoped = (
            _discoveries(sides * (fewest + extra) / (draws + extra), self.alpha) for extra in (1, 0)
        )
        return bool(found >= 0.95 * hoped)

    def fields(
        self,
        kind: LocalKind,
        statistic: np.ndarray,
        p: np.ndarray,
        codes: np.ndarray,
        lag: np.ndarray,
    ) -> dict[str, Any]:
        """A result's fields. `codes` are the classes that areas have if they are significant."""
        sample, labels = self.sample, kind.classes.labels
        linked, q = sample.w.counts > 0, np.ones(len(p))
        q[linked] = false_discovery(p[linked])
        codes = np.where(
            (q if self.correction == "fdr" else p) > self.alpha, len(labels) - 1, codes
        )
        statistic, p, q, lag = np.where(linked, [statistic, p, q, lag], np.nan)
        columns = {
            "statistic": statistic,
            "p_value": p,
            "q_value": q,
            "cluster": pd.Categorical.from_codes(np.where(linked, codes, -1), labels),
            "value": standardized(sample.values),
            "lag": lag,
        }
        return {
            "table": pd.DataFrame(columns, sample.w.ids).reindex(sample.index),
            "variable": sample.name,
            "alpha": self.alpha,
            "correction": self.correction,
            "_links": sample.w,
            "_kind": kind,
            **self.inference.fields(),
        }


def local_inference(alternative: str, permutations: int | None, seed: int | None) -> Inference:
    """The checked options. None permutations are 9,999, and more if a large map needs them."""
    if permutations is None:
        return replace(Inference.of(alternative, _USUAL_PERMUTATIONS, seed), may_go_on=True)
    check_whole("permutations", permutations, 1)
    return Inference.of(alternative, permutations, seed)


def _inference(
    alpha: float, correction: str, alternative: str, permutations: int | None, seed: int | None
) -> Inference:
    check_option("correction", correction, CORRECTIONS)
    check_share("alpha", alpha)
    return local_inference(alternative, permutations, seed)


def local_moran(
    values: Values,
    w: WeightsLike,
    *,
    alpha: float = LEVEL,
    correction: str = "fdr",
    alternative: str = "two-sided",
    permutations: int | None = 9999,
    seed: int | None = SEED,
    missing: str = "drop",
    exposure: Values | None = None,
    against: Values | None = None,
) -> LocalMoran:
    """Each area's share of Moran's I, tested by holding it fixed and permuting the others.

    I_i = z_i (Wz)_i, with z standardized to mean 0 and mean square 1 (Anselin 1995).

    An area gets a cluster class if its q-value is at most `alpha`, or its p-value is, with
    correction="none". With an `exposure`, the values are counts, and their empirical Bayes rates
    are tested. With `against`, the lag is that of this other column.

    Past 5,000 areas, `permutations` is the most that any area gets. With None, that is 9,999, or
    as many more as the false discovery rate needs, up to 999,999.

    >>> import geospatreg as gsr
    >>> areas = gsr.datasets.load("columbus")
    >>> local = local_moran(areas["CRIME"], gsr.weights.queen(areas))
    >>> local.table[["statistic", "p_value", "q_value", "cluster"]].shape
    (49, 4)
    """
    inference = _inference(alpha, correction, alternative, permutations, seed)
    sample = sample_of(values, w, missing, exposure, against)
    return local_moran_of(sample, inference, alpha, correction)


def local_moran_of(
    sample: Sample, inference: Inference, alpha: float = LEVEL, correction: str = "fdr"
) -> LocalMoran:
    """`local_moran`, of values that have been checked."""
    z = lagged = standardized(sample.values)
    kind = _MORAN
    if sample.other is not None:
        lagged = standardized(sample.other.to_numpy())
        kind = replace(kind, name="Bivariate local Moran")
        sample = replace(sample, name=f"{sample.name} against {sample.other.name}")
    testing = _Testing(sample, inference, alpha, correction)
    tails, lag = testing.tails(lagged), sample.w.matrix @ lagged
    upper, lower = np.where(z > 0, tails, tails[::-1])
    # At the mean, an area's statistic is zero whatever its neighbors hold.
    p = np.where(np.abs(z) > 1e-12, tail_p(upper, lower, inference.alternative), 1.0)
    low, among_low = z < 0, lag < 0
    codes = np.select([~low & ~among_low, low & among_low, ~low & among_low], [0, 1, 2], 3)
    return LocalMoran(**testing.fields(kind, z * lag, p, codes, lag))


def hot_spots(
    values: Values,
    w: WeightsLike,
    *,
    alpha: float = LEVEL,
    correction: str = "fdr",
    alternative: str = "two-sided",
    permutations: int | None = 9999,
    seed: int | None = SEED,
    missing: str = "drop",
    exposure: Values | None = None,
) -> LocalTest:
    """Getis-Ord G*: where an area and its neighbors are high or low together.

    The statistic is the z-score sum_j w_ij z_j / sqrt((n sum_j w_ij^2 - (sum_j w_ij)^2) / (n - 1)),
    with z standardized and j running over i too (Ord and Getis 1995). An area weighs as much as
    its strongest neighbor. The options are `local_moran`'s; "greater" seeks hot spots alone.
    """
    inference = _inference(alpha, correction, alternative, permutations, seed)
    testing = _Testing(sample_of(values, w, missing, exposure), inference, alpha, correction)
    z, matrix = standardized(testing.sample.values), testing.sample.w.matrix
    n, lag, own = len(z), matrix @ z, matrix.max(axis=1).toarray().ravel()
    total, squares = matrix.sum(axis=1) + own, matrix.power(2).sum(axis=1) + own**2
    spread = np.sqrt(np.maximum(n * squares - total**2, 0) / (n - 1))
    score = np.divide(lag + own * z, spread, out=np.zeros(n), where=spread > 1e-7 * total)
    upper, lower = testing.tails(z)
    # A peak among unusually low neighbors is neither hot nor cold.
    codes = np.select([(score > 0) & (upper < lower), (score < 0) & (lower < upper)], [0, 1], 2)
    p = np.asarray(tail_p(upper, lower, alternative))
    return LocalTest(**testing.fields(_HOT_SPOTS, score, p, codes, lag))


def local_geary(
    values: Values,
    w: WeightsLike,
    *,
    alpha: float = LEVEL,
    correction: str = "fdr",
    alternative: str = "two-sided",
    permutations: int | None = 9999,
    seed: int | None = SEED,
    missing: str = "drop",
    exposure: Values | None = None,
) -> LocalTest:
    """Where areas are unusually like their neighbors, or unlike them.

    c_i = sum_j w_ij (y_i - y_j)^2 / s2, with s2 the variance over n - 1 (Anselin 2019). The options
    are `local_moran`'s.
    """
    inference = _inference(alpha, correction, alternative, permutations, seed)
    testing = _Testing(sample_of(values, w, missing, exposure), inference, alpha, correction)
    z, matrix = standardized(testing.sample.values), testing.sample.w.matrix
    n, lag = len(z), matrix @ z
    c = np.maximum(z * z * matrix.sum(axis=1) - 2 * z * lag + matrix @ (z * z), 0) * (n - 1) / n
    # Apart from what is fixed, -c_i is 2 z_i (Wz)_i - (W z^2)_i.
    alike, unlike = testing.tails(
        np.column_stack([z, z * z]), np.column_stack([2 * z, -np.ones(n)])
    )
    codes = np.select([unlike < alike, (z > 0) & (lag > 0), (z < 0) & (lag < 0)], [3, 0, 1], 2)
    p = np.asarray(tail_p(alike, unlike, alternative))
    return LocalTest(**testing.fields(_GEARY, c, p, codes, lag))
