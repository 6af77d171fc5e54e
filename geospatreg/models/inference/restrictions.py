"""Wald tests of linear restrictions."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from geospatreg._messages import name_some
from geospatreg._render import number, p_phrase
from geospatreg.autocorrelation.result import LEVEL, TestResult, chi_square_test
from geospatreg.errors import DataError
from geospatreg.models.estimators.estimate import Estimate
from geospatreg.models.inference.covariance import Covariance, conditioning
from geospatreg.models.inference.lagrange import ESTIMATED
from geospatreg.models.specification.design import Design


def wald_statistic(gap: np.ndarray, gradient: np.ndarray, covariance: Covariance) -> float | None:
    """g' (G V G')^-1 g, for restrictions that miss by g and have the gradient G (Wald 1943).

    It is None if they repeat each other, V is unknown, or V rests on too few groups.
    """
    variance = covariance.of(gradient)
    if conditioning(variance) < 1e-13 or len(gap) >= (covariance.groups or np.inf):
        return None
    sizes = np.sqrt(variance.diagonal())
    return float(gap / sizes @ np.linalg.solve(variance / np.outer(sizes, sizes), gap / sizes))


def wald_test(
    name: str, null: str, claim: str, statistic: float, df: int, n: int, groups: int | None
) -> TestResult:
    """The test for a Wald statistic W, which is chi-square unless the errors are clustered.

    A covariance from G `groups` is itself uncertain. Then W (G - df) / (df (G - 1)) is F on df and
    G - df degrees of freedom (Hotelling 1931). For one restriction, that is the table's t test.
    """
    from scipy.special import fdtrc

    test = chi_square_test(name, null, claim, statistic, df, n)
    if groups is None:
        return test
    p = float(fdtrc(df, groups - df, test.statistic * (groups - df) / (df * (groups - 1))))
    verdict = "Evidence" if p <= LEVEL else "No clear evidence"
    finding = f"{verdict} {claim} ({name} = {number(test.statistic, 3)}, {p_phrase(p)})."
    return replace(test, p_value=p, finding=finding, expected=None, variance=None)


def wald(estimate: Estimate, covariance: Covariance, restrictions: Sequence[str]) -> TestResult:
    """The joint test of restrictions that are written as text."""
    names = estimate.design.parameters
    if not restrictions:
        raise DataError(f"Name what to test, from: {name_some(names, 20)}.")
    rows = np.vstack([_restriction(estimate.design, text) for text in restrictions])
    matrix, target = rows[:, :-1], rows[:, -1]
    statistic = wald_statistic(matrix @ estimate.params - target, matrix, covariance)
    if covariance.groups and len(rows) >= covariance.groups:
        raise DataError(
            f"Errors from {covariance.groups} groups cannot test {len(rows)} restrictions. Test "
            "fewer, or use smaller groups."
        )
    if statistic is None:
        raise DataError(
            "The restrictions repeat each other, or have no standard errors. Leave some out."
        )
    null = ", ".join(
        text if "=" in text and text not in names else f"{text} = 0" for text in restrictions
    )
    n = estimate.design.problem.nobs
    test = wald_test("Wald", null, f"against {null}", statistic, len(rows), n, covariance.groups)
    return test if covariance.exact else replace(test, notes=ESTIMATED)


def _restriction(design: Design, text: str) -> np.ndarray:
    """Rows of [R, q] for R params = q."""
    from formulaic.utils.constraints import LinearConstraints

    names, problem = design.parameters, design.problem
    unit = np.eye(len(names), len(names) + 1)
    if text in names:
        return unit[[names.index(text)]]
    if text in problem.term_columns:
        return unit[problem.term_columns[text]]
    lagged = [
        f"W.{problem.names[j]}" for j in problem.term_columns.get(str(text).removeprefix("W."), ())
    ]
    if lagged and set(lagged) <= set(names):
        return unit[[names.index(name) for name in lagged]]
    try:
        parsed = LinearConstraints.from_spec(text, variable_names=names)
    except Exception:  # formulaic raises several kinds for a name or sign that it does not know
        raise DataError(
            f"Cannot read the restriction {text!r}. Give a parameter ({name_some(names, 20)}), or "
            "an equation such as 'a = b', with backticks around unusual names."
        ) from None
    return np.column_stack([parsed.constraint_matrix, parsed.constraint_values])
