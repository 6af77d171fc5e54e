"""Wald tests that subregions, or sets of weights, share their parameters."""

from collections.abc import Sequence

import numpy as np

from geospatreg.autocorrelation.result import Tests
from geospatreg.models.estimators.estimate import Estimate
from geospatreg.models.inference.covariance import Covariance
from geospatreg.models.inference.restrictions import wald_statistic, wald_test


def _copies(estimate: Estimate) -> dict[str, list[int]]:
    """For each of the formula's coefficients, its place among the parameters in every regime."""
    design, problem, found = estimate.design, estimate.design.problem, {}
    for j, name in enumerate(problem.spec.column_names if problem.regimes else ()):
        found[str(name)] = columns = problem.in_every_regime([j])
        if set(columns) <= set(design.lagged):
            found[f"W.{name}"] = [len(problem.names) + design.lagged.index(c) for c in columns]
    return found


def equalities(estimate: Estimate, covariance: Covariance) -> Tests:
    """Chow's (1960) tests in Anselin's (1990) Wald form, and the same for rhos and for lambdas.

    Each is (Rb)'(RVR')^-1 Rb, where R takes the first of a group of parameters from the others.
    """
    tests, unit = {}, np.eye(len(estimate.params))

    def add(key: str, name: str, what: str, groups: Sequence[Sequence[int]]) -> None:
        rows = np.array([unit[j] - unit[group[0]] for group in groups for j in group[1:]])
        statistic = wald_statistic(rows @ estimate.params, rows, covariance) if len(rows) else None
        if statistic is not None:
            null, claim = f"{what} are equal", f"that {what} differ"
            n = estimate.design.problem.nobs
            tests[key] = wald_test(name, null, claim, statistic, len(rows), n, covariance.groups)

    k, rhos, copies = len(estimate.beta), len(estimate.rhos), _copies(estimate)
    add("equal_rhos", "Equal rhos", "the rhos", [range(k, k + rhos)])
    add("equal_lambdas", "Equal lambdas", "the lambdas", [range(k + rhos, len(unit))])
    add("chow", "Chow", "the regimes' coefficients", list(copies.values()))
    for name, group in copies.items():
        add(f"chow.{name}", f"Chow, {name}", f"the regimes' coefficients of {name}", [group])
    return tests
