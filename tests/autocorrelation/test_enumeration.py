"""Moments and p-values against every arrangement of a seven-area map."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import geospatreg as gsr
from geospatreg.autocorrelation import joins
from geospatreg.autocorrelation.moments import Sums
from tests.layers import points

RNG = np.random.default_rng(3)
ORDERS = np.array(list(itertools.permutations(range(7))))
X = np.array([3.0, 1, 4, 1, 5, 9, 2])
UNEVEN = RNG.uniform(1, 3, (7, 7)) * (RNG.uniform(size=(7, 7)) < 0.55) * (1 - np.eye(7))
ISLAND = UNEVEN * np.outer(np.arange(7) > 0, np.arange(7) > 0)
MATRICES = {"asymmetric": UNEVEN, "binary": (UNEVEN + UNEVEN.T > 0) * 1.0, "island": ISLAND}
each_matrix = pytest.mark.parametrize("m", MATRICES.values(), ids=MATRICES)


def check(test, every, sign=1):
    assert [test.statistic, test.expected, test.variance] == pytest.approx(
        [every[0], every.mean(), every.var()], abs=1e-12
    )
    # 20,000 draws give a standard error of at most 0.0035.
    assert test.p_permutation == pytest.approx(
        (sign * every >= sign * every[0] - 1e-12).mean(), abs=0.012
    )


OPTIONS = {"alternative": "greater", "permutations": 20_000}


@each_matrix
def test_moran_and_geary(m):
    z, w = (X - X.mean())[ORDERS], gsr.weights.from_matrix(m)
    scale = m.sum() * (z[0] @ z[0])
    check(gsr.moran(X, w, adjust_n=False, **OPTIONS), 7 * np.einsum("pi,ij,pj->p", z, m, z) / scale)
    differences = (m * (z[:, :, None] - z[:, None, :]) ** 2).sum(axis=(1, 2))
    check(gsr.geary(X, w, adjust_n=False, **OPTIONS), 3 * differences / scale, sign=-1)


def joins_of(labels, m, a, b):
    first, second = labels[:, :, None], labels[:, None, :]
    return (m * (((first == a) & (second == b)) | ((first == b) & (second == a)))).sum(
        axis=(1, 2)
    ) / 2


@each_matrix
@pytest.mark.parametrize("classes", ["aababbb", "abcabca", "abcdaab"])
def test_nonfree_joins(m, classes):
    labels = np.array(list(classes))[ORDERS]
    counts = gsr.join_counts(labels[0], gsr.weights.from_matrix(m), adjust_n=False, **OPTIONS)
    for row in counts.table.rename(columns={"observed": "statistic"}).itertuples():
        check(row, joins_of(labels, m, row.a, row.b), 1 if row.a == row.b else -1)
    check(counts.unlike, (m * (labels[:, :, None] != labels[:, None, :])).sum(axis=(1, 2)) / 2, -1)


@each_matrix
def test_free_joins(m):
    chances = {0: 0.2, 1: 0.3, 2: 0.5}
    labels = np.array(list(itertools.product(chances, repeat=7)))
    p = np.array(list(chances.values()))[labels].prod(axis=1)
    counts = gsr.join_counts(
        [0, 1, 2, 2, 1, 0, 2], gsr.weights.from_matrix(m), sampling="free", probabilities=chances
    )
    every = {
        (row.a, row.b): (row, joins_of(labels, m, row.a, row.b))
        for row in counts.table.itertuples()
    }
    unlike = sum(found for (a, b), (_, found) in every.items() if a != b)
    for row, found in [*every.values(), (counts.unlike, unlike)]:
        assert [row.expected, row.variance] == pytest.approx(
            [p @ found, p @ found**2 - (p @ found) ** 2]
        )


@each_matrix
def test_gamma(m):
    w, words = gsr.weights.from_matrix(m), np.array(list("abcabca"))
    general = np.random.default_rng(0).normal(5, 1, (7, 7))
    for given, matrix in [
        (general, general),
        (pd.DataFrame(general).iloc[::-1], general),
        (gsr.weights.from_matrix(UNEVEN.T), UNEVEN.T),
        (X, -np.abs(X[:, None] - X)),
        (words, words[:, None] == words),
    ]:
        check(
            gsr.gamma(given, w, **OPTIONS),
            (m * matrix[ORDERS[:, :, None], ORDERS[:, None, :]]).sum(axis=(1, 2)),
        )


def test_knox_and_mantel():
    xy = np.random.default_rng(1).uniform(0, 10, (7, 2))
    (i, j), events = np.triu_indices(7, 1), points(xy, t=X)
    space, time = cdist(xy, xy)[i, j], np.abs(X[ORDERS][:, i] - X[ORDERS][:, j])
    check(
        gsr.knox(events, "t", distance=5, duration=2, **OPTIONS),
        ((space <= 5) & (time <= 2)).sum(axis=1),
    )
    for transform, scale in (("distance", lambda d: d), ("reciprocal", lambda d: 1 / (d + 1))):
        every = np.array([np.corrcoef(scale(space), scale(row))[0, 1] for row in time])
        check(gsr.mantel(events, "t", transform=transform, **OPTIONS), every)


@each_matrix
@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
def test_local_moran(m, alternative):
    z = (X - X.mean()) / X.std()
    table = gsr.local_moran(
        X, gsr.weights.from_matrix(m), permutations=200_000, alternative=alternative
    ).table
    for i in range(7):
        every = z[i] * (z[ORDERS[ORDERS[:, i] == i]] @ m[i])
        upper, lower = (every >= every[0] - 1e-12).mean(), (every <= every[0] + 1e-12).mean()
        exact = {"greater": upper, "less": lower, "two-sided": min(2 * upper, 2 * lower, 1)}
        if m[i].any():
            assert table["statistic"][i] == pytest.approx(every[0])
            assert table["p_value"][i] == pytest.approx(exact[alternative], abs=0.008)
        else:
            assert table.loc[i, ["statistic", "p_value", "q_value", "cluster"]].isna().all()


def test_odlands_georgia_counties():
    means, variances = joins._moments(Sums(792, 1584, 16968, 159), np.array([53.0, 106.0]), 159.0)
    assert means[:3] == pytest.approx([43.44, 177.11, 175.44], abs=0.005)
    # The book prints 123.478, 83.996 and 48.740, which its own formulas do not give.
    assert variances[:3] == pytest.approx([26.310, 83.669, 48.727], abs=0.0005)
