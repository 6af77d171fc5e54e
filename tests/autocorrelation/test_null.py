"""With no pattern in the data, every test rejects about one time in twenty."""

import numpy as np
import pytest

import geospatreg as gsr
from geospatreg.autocorrelation.result import normal_p
from tests.layers import points, voronoi

pytestmark = pytest.mark.slow
AREAS = voronoi(150)
W = gsr.weights.border(AREAS)
ISLANDS = gsr.weights.distance_band(AREAS, 750)
EVENTS = points(np.random.default_rng(0).uniform(size=(1500, 2)))
FEW = {"permutations": 199}


def both(test):
    return [test.p_value, test.p_permutation]


def residuals(y, seed):
    test = gsr.residual_moran(
        y + AREAS.centroid.x, AREAS.centroid.get_coordinates(), W, seed=seed, **FEW
    )
    return [*both(test), test.p_exact]


TESTS = {
    "moran": lambda y, seed: both(gsr.moran(y, W, seed=seed, **FEW)),
    "moran normal": lambda y, seed: gsr.moran(y, W, assumption="normal", permutations=0).p_value,
    "geary ranks": lambda y, seed: both(gsr.geary(np.exp(y), W, ranks=True, seed=seed, **FEW)),
    "joins": lambda y, seed: both(
        gsr.join_counts(np.digitize(y, [-0.5, 0.5]), W, seed=seed, **FEW).unlike
    ),
    "free joins": lambda y, seed: gsr.join_counts(
        y > 0, W, sampling="free", probabilities={False: 0.5, True: 0.5}, permutations=0
    ).table["p_value"],
    "many islands": lambda y, seed: [
        gsr.moran(y, ISLANDS, permutations=0).p_value,
        gsr.geary(y, ISLANDS, permutations=0).p_value,
        gsr.join_counts(y > 0, ISLANDS, permutations=0).unlike.p_value,
    ],
    "residuals": residuals,
    "gamma": lambda y, seed: both(gsr.gamma(y, W, seed=seed, **FEW)),
    "local": lambda y, seed: gsr.local_moran(y, W, seed=seed, **FEW).table["p_value"][:3],
    "correlogram": lambda y, seed: gsr.correlogram(y, W, max_order=3).table["p_adjusted"].min(),
    "distance": lambda y, seed: gsr.distance_correlogram(AREAS, y, bins=[0, 2000, 4000]).table[
        "p_value"
    ],
    # Knox's count needs many events, or it takes too few values to reject at exactly 5%.
    "knox": lambda y, seed: both(
        gsr.knox(
            EVENTS,
            np.random.default_rng(seed).uniform(size=1500),
            distance=0.04,
            duration=0.02,
            seed=seed,
            **FEW,
        )
    ),
    "mantel": lambda y, seed: both(gsr.mantel(AREAS[:50], y[:50], seed=seed, **FEW)),
}


def as_in_spdep(y, seed):
    tests = [test(y, ISLANDS, permutations=0) for test in (gsr.moran, gsr.geary)]
    tests.append(gsr.join_counts(y > 0, ISLANDS, permutations=0).unlike)
    return [normal_p((t.statistic - t.expected) / abs(t.variance) ** 0.5) for t in tests]


def rates(test, runs):
    draws = np.random.default_rng(1).normal(size=(runs, len(AREAS)))
    return (np.array([test(y, seed) for seed, y in enumerate(draws)]) <= 0.05).mean(axis=0)


@pytest.mark.parametrize("name", TESTS)
def test_rejection_rate(name):
    # Three standard errors of a share of 500.
    assert rates(TESTS[name], 500) == pytest.approx(0.05, abs=0.03)


if __name__ == "__main__":
    print(len(ISLANDS.islands), "islands")
    for name, test in (TESTS | {"many islands, as in spdep": as_in_spdep}).items():
        print(name, np.round(100 * rates(test, 4000), 1))
