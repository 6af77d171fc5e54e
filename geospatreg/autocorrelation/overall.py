"""Moran's I and Geary's c."""

import math
import re
from typing import Any

import numpy as np
import pandas as pd

from geospatreg._messages import check_option, count, warn
from geospatreg._types import Values
from geospatreg._version import SEED
from geospatreg.autocorrelation.moments import Sums, check_variance
from geospatreg.autocorrelation.permutation import Inference, folded, quadratic
from geospatreg.autocorrelation.rates import sample_of
from geospatreg.autocorrelation.result import TestResult, normal_p, pattern_test
from geospatreg.autocorrelation.sample import Sample, standardized
from geospatreg.errors import ModelWarning
from geospatreg.weights.core import WeightsLike

ASSUMPTIONS = ("randomization", "normal")
NO_PATTERN = "values are arranged at random"
_BIVARIATE = (
    "Two clustered columns can give this result by chance, or by being related within each area. "
    "To test for spillover, fit the slx model."
)
SMALL_SAMPLE = 30
_RESIDUALS = re.compile(r"(\w+_)?(resid(u|uals?)?|pred_err)(_\w+)?", re.IGNORECASE)


def many_islands(n: int, linked: int) -> bool:
    """Whether there are so many islands that spdep's adjusted n makes Moran's z far too small."""
    return n - linked > 0.2 * n


def notes_on(n: int, linked: int, exact_z: bool) -> tuple[str, ...]:
    """What a reader should know about a small sample, and about islands."""
    notes = []
    if n < SMALL_SAMPLE:
        notes.append(
            f"With {n} areas the normal approximation is weak. Prefer a permutation or exact "
            "p-value."
        )
    if linked < n:
        notes.append(f"n is reduced by {count(n - linked, 'island')}, as in spdep.")
        if exact_z:
            notes[-1] += (
                " That approximation would distort this test, so z and the p-value come from the "
                "exact moments of all areas."
            )
    return tuple(notes)


def moran_numbers(
    z: np.ndarray, cross: float, sums: Sums, assumption: str, adjust_n: bool = True
) -> dict[str, Any]:
    """Moran's I and its moments, from standardized values z and `cross` = z'Wz.

    I = (n / S0) z'Wz / z'z (Odland 1988, section 4.1; Doreian 1981, eq. 27, but with y centered).
    With `adjust_n`, n leaves islands out, as in spdep.
    """
    n, kurtosis = len(z), float(np.mean((z * z) ** 2)) if assumption == "randomization" else None
    used = sums.linked if adjust_n else n
    exact = cross / sums.s0, *sums.moran(float(n), kurtosis)
    check_variance(exact[2], sums.s1 / sums.s0**2)
    statistic, (expected, variance) = exact[0] * used / n, sums.moran(float(used), kurtosis)
    exact_z = many_islands(n, used) or variance < exact[2] / 2
    observed, mean, spread = exact if exact_z else (statistic, expected, variance)
    return {
        "statistic": statistic,
        "expected": expected,
        "variance": variance,
        "z": (observed - mean) / math.sqrt(spread),
        "notes": notes_on(n, used, exact_z),
    }


def _result(sample: Sample, name: str, inference: Inference, **numbers: Any) -> TestResult:
    if _RESIDUALS.fullmatch(sample.name):
        numbers["notes"] += (
            "If these are a model's residuals, this p-value does not allow for the fitting. Use "
            "fit.diagnostics() or residual_moran(); on the command line, fit or test --given.",
        )
    return pattern_test(
        sample.name,
        numbers["z"],
        name=name,
        null=NO_PATTERN,
        n=len(sample.values),
        p_value=normal_p(numbers["z"], inference.alternative),
        **numbers,
        **inference.fields(),
    )


def moran(
    values: Values,
    w: WeightsLike,
    *,
    assumption: str = "randomization",
    ranks: bool = False,
    alternative: str = "two-sided",
    permutations: int = 999,
    seed: int | None = SEED,
    missing: str = "drop",
    adjust_n: bool = True,
    exposure: Values | None = None,
    against: Values | None = None,
) -> TestResult:
    """Moran's I: the correlation of each area's value with its neighbors'.

    I = (n / S0) z'Wz / z'z, with z the deviations from the mean and S0 the sum of all weights
    (Odland 1988, section 4.1).

    `assumption` chooses the moments, "randomization" or "normal". `ranks` tests ranks, for
    ordered data. `adjust_n` leaves islands out of n, as spdep does. With an `exposure`, the
    values are counts, and their empirical Bayes rates are tested. With `against`, the values are
    set beside the neighbors' values of that other column.

    >>> import geospatreg as gsr
    >>> areas = gsr.datasets.load("columbus")
    >>> round(moran(areas["CRIME"], gsr.weights.queen(areas)).statistic, 3)
    0.5
    """
    check_option("assumption", assumption, ASSUMPTIONS)
    inference = Inference.of(alternative, permutations, seed)
    sample = sample_of(values, w, missing, exposure, against, ranks=ranks)
    name = "Moran's I of ranks" if ranks else "Moran's I"
    if sample.other is not None:
        if assumption != "randomization":
            warn("With `against`, the moments are always those of randomization.", ModelWarning)
        return _bivariate(sample, sample.other, inference, adjust_n, f"Bivariate {name}")
    name = name if exposure is None else "Empirical Bayes Moran's I"
    return moran_of(sample, inference, assumption, adjust_n, name)


def _bivariate(
    sample: Sample, other: pd.Series, inference: Inference, adjust_n: bool, name: str
) -> TestResult:
    """I = x'Wy / S0 for standardized x and y (Wartenberg 1985).

    As y is permuted, I has mean zero and variance n / (n - 1) sum (a - mean a)^2, for a = W'x / S0.
    """
    order, matrix = sample.in_canonical_order()
    x, y = standardized(sample.values)[order], standardized(other.to_numpy())[order]
    n, linked = len(x), int((sample.w.counts > 0).sum())
    a = matrix.T @ x / matrix.sum() * (linked / n if adjust_n else 1)
    statistic, variance = float(a @ y), float(n * n / (n - 1) * a.var())
    check_variance(variance, float(a @ a))
    z = statistic / math.sqrt(variance)
    return pattern_test(
        sample.name,
        z,
        words=(
            f"is high where the neighbors' {other.name} is high",
            f"is high where the neighbors' {other.name} is low",
            f"shows no clear link with the neighbors' {other.name}",
        ),
        name=name,
        null=f"{other.name} is arranged at random",
        n=n,
        statistic=statistic,
        expected=0.0,
        variance=variance,
        z=z,
        p_value=normal_p(z, inference.alternative),
        p_permutation=inference.test(lambda rows: rows @ a, y, n),
        notes=(_BIVARIATE,),
        **inference.fields(),
    )


def moran_of(
    sample: Sample,
    inference: Inference,
    assumption: str = "randomization",
    adjust_n: bool = True,
    name: str = "Moran's I",
) -> TestResult:
    """`moran`, of values that have been checked."""
    z, matrix, p = standardized(sample.values), sample.w.matrix, None
    numbers = moran_numbers(z, float(z @ (matrix @ z)), Sums.of(matrix), assumption, adjust_n)
    if inference.permutations:
        order, matrix = sample.for_permuting()
        half = folded(matrix)
        p = inference.test(lambda rows: quadratic(half, rows), z[order], half.nnz)
    return _result(sample, name, inference, p_permutation=p, **numbers)


def geary(
    values: Values,
    w: WeightsLike,
    *,
    assumption: str = "randomization",
    ranks: bool = False,
    alternative: str = "two-sided",
    permutations: int = 999,
    seed: int | None = SEED,
    missing: str = "drop",
    adjust_n: bool = True,
) -> TestResult:
    """Geary's c, from squared differences between neighbors. The options are `moran`'s.

    c = (n - 1) sum_ij w_ij (y_i - y_j)^2 / (2 S0 z'z), with z and S0 as in `moran` (Odland 1988,
    section 4.1).

    c is below one where values cluster, and z is then positive.
    """
    check_option("assumption", assumption, ASSUMPTIONS)
    inference = Inference.of(alternative, permutations, seed)
    sample = Sample.of(values, w, missing, kind="ranks" if ranks else "numbers")
    order, matrix = sample.for_permuting()
    z, sums, half = standardized(sample.values)[order], Sums.of(matrix), folded(matrix)
    degrees = matrix.sum(axis=0) + matrix.sum(axis=1)

    def likeness(rows: np.ndarray) -> np.ndarray:
        return 2 * quadratic(half, rows) - np.einsum("ij,ij,j->i", rows, rows, degrees)

    n, differences = len(z), -float(likeness(z[None])[0])
    used, kurtosis = sums.linked if adjust_n else n, float(np.mean(z**4))

    def moments(size: float) -> tuple[float, float]:
        shape = kurtosis * size / n if assumption == "randomization" else None
        return (size - 1) * differences / (2 * sums.s0 * n), sums.geary(size, shape, n)

    (exact, exact_variance), (statistic, variance) = moments(float(n)), moments(float(used))
    check_variance(exact_variance, sums.s1 / sums.s0**2)
    return _result(
        sample,
        "Geary's c of ranks" if ranks else "Geary's c",
        inference,
        statistic=statistic,
        expected=1.0,
        variance=variance,
        z=(1 - exact) / math.sqrt(exact_variance),
        p_permutation=inference.test(likeness, z, half.nnz),
        notes=notes_on(n, used, exact_z=True),
    )
