import math

import numpy as np
import pytest
from scipy.optimize import brentq

from geospatreg.linalg.roots import zero_between

SHAPES = {
    "line": lambda x: x,
    "flat": lambda x: x**5,
    "steep": lambda x: math.expm1(30 * x),
    "pole nearby": lambda x: 1 / (2.001 - x) - 1 / 2.001,
    "jump": lambda x: math.copysign(1, x),
}


@pytest.mark.parametrize("name", SHAPES)
def test_it_finds_scipys_zero_in_few_steps(name):
    for zero in np.random.default_rng(0).uniform(-0.99, 0.99, 20):
        asked = []

        def f(x, zero=zero, asked=asked):
            asked.append(x)
            return SHAPES[name](x - zero)

        for a, b in ((-1, 1), (1, -1)):
            asked.clear()
            found = zero_between(f, a, b, 1e-14)
            assert len(asked) <= (6 if name == "line" else 60)
            assert found == pytest.approx(brentq(f, a, b, xtol=1e-15, maxiter=500), abs=2e-14)


def test_a_zero_at_an_end_and_a_tolerance_below_rounding():
    assert zero_between(lambda x: x - 1, 0, 1, 1e-9) == 1
    assert zero_between(SHAPES["jump"], -1, 3, 0) == pytest.approx(0, abs=1e-300)
