"""What a change in a covariate does, at home and elsewhere.

With B = W (I - rho W)^-1, the effects of one covariate form the matrix beta I + c B, where
c = rho beta + theta.
"""

from typing import Any

import numpy as np
import pandas as pd

from geospatreg._messages import name_some
from geospatreg.errors import DataError
from geospatreg.io.keys import match_keys
from geospatreg.linalg.inverse import multiplier_diagonal
from geospatreg.models.estimate import Estimate


def _covariates(fitted: Estimate) -> list[int]:
    return [j for j, name in enumerate(fitted.design.problem.names) if name != "Intercept"]


def _theta_position(fitted: Estimate, j: int) -> list[int]:
    design = fitted.design
    return [len(design.problem.names) + design.lagged.index(j)] if j in design.lagged else []


def _spill(fitted: Estimate, j: int) -> float:
    return float(fitted.rho * fitted.beta[j] + fitted.beta[_theta_position(fitted, j)].sum())


def _solver(fitted: Estimate) -> Any:
    spatial = fitted.design.problem.filters[0]
    if fitted.rho and spatial.room(fitted.rho) <= 0:
        raise DataError(
            f"rho = {fitted.rho:.4g} is outside its bounds, so effects do not settle. Use "
            "method='ml'."
        )
    return spatial.solver(fitted.rho)


def average(fitted: Estimate) -> pd.DataFrame:
    """Mean direct, indirect and total impacts, with standard errors by the delta method."""
    spatial, k, lag = fitted.design.problem.filters[0], len(fitted.beta), fitted.design.family.lag
    solve, n = _solver(fitted), spatial.n
    sums = spatial.w @ solve(np.ones(n))
    # The mean diagonal entry and mean row sum of B, each with its derivative in rho.
    own = np.array(spatial.traces(fitted.rho)) / n if lag else np.zeros(2)
    every = np.array([sums.mean(), (spatial.w @ solve(sums)).mean()])
    rows = {}
    for j in _covariates(fitted):
        row: dict[str, Any] = {}
        for name, home, (level, slope) in (
            ("direct", 1, own),
            ("indirect", 0, every - own),
            ("total", 1, every),
        ):
            gradient = np.zeros(len(fitted.cov))
            gradient[j], gradient[_theta_position(fitted, j)] = home + fitted.rho * level, level
            gradient[k] = lag * (fitted.beta[j] * level + _spill(fitted, j) * slope)
            value = home * fitted.beta[j] + _spill(fitted, j) * level
            error = np.sqrt(gradient @ fitted.cov @ gradient)
            # A model with no spillover fixes it at zero, which is not a finding to test.
            p = fitted.p_values(value / error) if error > 0 else np.nan
            row |= {name: value + 0.0, f"{name}_se": error, f"{name}_p": p}
        rows[fitted.design.problem.names[j]] = row
    columns = [
        kind + part for kind in ("direct", "indirect", "total") for part in ("", "_se", "_p")
    ]
    return pd.DataFrame(
        list(rows.values()), pd.Index(list(rows), name="term"), columns, dtype=float
    )


def _one_covariate(fitted: Estimate, term: str) -> int:
    # A bare column must not stand for its transform, whose unit is another.
    names = {fitted.design.problem.names[j]: j for j in _covariates(fitted)}
    if term not in names and f"`{term}`" not in names:
        raise DataError(
            f"The fit has no covariate {term!r}. Choose one of: {name_some(names, 20)}."
        )
    return names[term if term in names else f"`{term}`"]


def position(fitted: Estimate, area: Any) -> int:
    """Where the area with this ID stands among the fitted ones."""
    ids = fitted.design.problem.w1.ids
    row = ids.get_loc(area) if area in ids else match_keys([area], ids)[0]
    if row < 0:
        raise DataError(f"The fit has no area {area!r}. Its IDs are {name_some(ids, 3)}.")
    return int(row)


def local(fitted: Estimate, term: str | None) -> pd.DataFrame:
    """Each area's own effect, and the spillover that it receives and sends."""
    problem, solve = fitted.design.problem, _solver(fitted)
    spatial, chosen = (
        problem.filters[0],
        _covariates(fitted) if term is None else [_one_covariate(fitted, term)],
    )
    own = multiplier_diagonal(spatial, fitted.rho) if fitted.rho else np.zeros(spatial.n)
    received = spatial.w @ solve(np.ones(spatial.n)) - own
    sent = spatial.w.T @ solve(np.ones(spatial.n), transpose=True) - own
    fields = {}
    for j in chosen:
        prefix, spill = "" if term else f"{problem.names[j]}_", _spill(fitted, j)
        fields[f"{prefix}direct"] = fitted.beta[j] + spill * own
        fields |= {f"{prefix}received": spill * received, f"{prefix}sent": spill * sent}
    return pd.DataFrame(fields, problem.w1.ids)


def ripple(fitted: Estimate, area: Any, term: str, change: float) -> np.ndarray:
    """The change in every area's y when one area's covariate changes."""
    problem, j = fitted.design.problem, _one_covariate(fitted, term)
    pulse = np.zeros(len(problem.y))
    pulse[position(fitted, area)] = change
    return fitted.beta[j] * pulse + _spill(fitted, j) * (problem.w1.matrix @ _solver(fitted)(pulse))
