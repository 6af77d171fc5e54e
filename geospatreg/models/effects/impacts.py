"""What a change in a covariate does, at home and elsewhere (LeSage and Pace 2009).

With B = W (I - rho W)^-1, the effects of one covariate form the matrix

    (I - rho W)^-1 (beta I + theta W) = beta I + c B,    where c = rho beta + theta.

Its entry (i, j) is the change in area i's y when the covariate rises by one in area j.
"""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from geospatreg._messages import name_some
from geospatreg.errors import DataError
from geospatreg.io.keys import match_keys
from geospatreg.linalg.inverse import multiplier_diagonal
from geospatreg.linalg.operator import Solver
from geospatreg.models.estimators.estimate import Estimate
from geospatreg.models.inference.covariance import Covariance

KINDS = ("direct", "indirect", "total")


def settles(estimate: Estimate) -> bool:
    """Whether every rho is within its bounds, which only least squares can fail."""
    return all(p.term.filter.room(p.value) > 0 for p in estimate.rhos)


def has_spillovers(estimate: Estimate) -> bool:
    """Whether there are impacts that differ from the coefficients."""
    return bool(estimate.design.lagged or estimate.rhos) and settles(estimate)


def _rho(estimate: Estimate) -> float:
    return estimate.rhos[0].value if estimate.rhos else 0.0


def _theta_position(estimate: Estimate, j: int) -> list[int]:
    """Where covariate j's lag stands among the parameters, if it has one."""
    design = estimate.design
    return [len(design.problem.names) + design.lagged.index(j)] if j in design.lagged else []


def _spill(estimate: Estimate, j: int) -> float:
    """c = rho beta + theta."""
    theta = estimate.beta[_theta_position(estimate, j)].sum()
    return float(_rho(estimate) * estimate.beta[j] + theta)


def _solver(estimate: Estimate) -> Solver:
    if not settles(estimate):
        raise DataError(
            f"rho = {_rho(estimate):.4g} is outside its bounds, so effects do not settle. Use "
            "method='ml'."
        )
    return estimate.a1.solver()


def average(estimate: Estimate, covariance: Covariance) -> pd.DataFrame:
    """Direct = beta + c tr(B) / n, and total = beta + c 1'B1 / n. Indirect is their difference.

    Standard errors are by the delta method, where dB/drho = B^2.
    """
    problem, rho, k = estimate.design.problem, _rho(estimate), len(estimate.beta)
    solve, spatial = _solver(estimate), problem.lags[0].filter
    row_sums = spatial.w @ solve(np.ones(problem.n))
    # The mean diagonal entry and mean row sum of B, each with its derivative in rho.
    own = np.array(spatial.traces(rho)) / problem.n if estimate.rhos else np.zeros(2)
    every = np.array([row_sums.mean(), (spatial.w @ solve(row_sums)).mean()])
    parts = {"direct": (1, *own), "indirect": (0, *(every - own)), "total": (1, *every)}
    rows = []
    for j in problem.covariates:
        beta, spill, row = estimate.beta[j], _spill(estimate, j), []
        for at_home, level, slope in parts.values():
            value = at_home * beta + spill * level
            gradient = np.zeros(len(covariance.matrix))
            gradient[j] = at_home + rho * level
            gradient[_theta_position(estimate, j)] = level
            if estimate.rhos:
                gradient[k] = beta * level + spill * slope
            error = np.sqrt(gradient @ covariance.matrix @ gradient)
            # A model with no spillover fixes it at zero, which is not a finding to test.
            p = covariance.p_values(value / error) if error > 0 else np.nan
            row += [value + 0.0, error, p]  # adding zero turns -0.0 into 0.0
        rows.append(row)
    terms = pd.Index([problem.names[j] for j in problem.covariates], name="term")
    columns = [kind + part for kind in KINDS for part in ("", "_se", "_p")]
    return pd.DataFrame(rows, terms, columns, dtype=float)


def _one_covariate(estimate: Estimate, term: str) -> int:
    # A bare column must not stand for its transform, whose unit is another.
    problem = estimate.design.problem
    names = {problem.names[j]: j for j in problem.covariates}
    if term not in names and f"`{term}`" not in names:
        raise DataError(
            f"The fit has no covariate {term!r}. Choose one of: {name_some(names, 20)}."
        )
    return names[term if term in names else f"`{term}`"]


def position(estimate: Estimate, area: Hashable) -> int:
    """Where the area with this ID stands among the fitted ones."""
    ids = estimate.design.problem.ids
    row = ids.get_loc(area) if area in ids else match_keys([area], ids)[0]
    if row < 0:
        raise DataError(f"The fit has no area {area!r}. Its IDs are {name_some(ids, 3)}.")
    return int(row)


def local(estimate: Estimate, term: str | None) -> pd.DataFrame:
    """By area: the matrix's diagonal, and the rest of its row (received) and column (sent)."""
    problem, solve, rho = estimate.design.problem, _solver(estimate), _rho(estimate)
    spatial, ones = problem.lags[0].filter, np.ones(problem.n)
    own = multiplier_diagonal(spatial, rho) if rho else np.zeros(problem.n)
    received = spatial.w @ solve(ones) - own
    sent = spatial.w.T @ solve(ones, transpose=True) - own
    fields = {}
    for j in problem.covariates if term is None else [_one_covariate(estimate, term)]:
        prefix, spill = "" if term else f"{problem.names[j]}_", _spill(estimate, j)
        fields[f"{prefix}direct"] = estimate.beta[j] + spill * own
        fields[f"{prefix}received"] = spill * received
        fields[f"{prefix}sent"] = spill * sent
    return pd.DataFrame(fields, problem.ids)


def ripple(estimate: Estimate, area: Hashable, term: str, change: float) -> np.ndarray:
    """One column of the matrix, times `change`: how every area's y moves when one area changes."""
    problem, j = estimate.design.problem, _one_covariate(estimate, term)
    pulse = np.zeros(problem.n)
    pulse[position(estimate, area)] = change
    spread = problem.w.matrix @ _solver(estimate)(pulse)
    return estimate.beta[j] * pulse + _spill(estimate, j) * spread
