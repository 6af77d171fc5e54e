"""Areas that have a coefficient to themselves, and so show nothing of their own variance."""

import numpy as np

from geospatreg._messages import name_some, warn
from geospatreg._naming import name_areas
from geospatreg.errors import ModelWarning
from geospatreg.linalg.columns import inverse_triangle
from geospatreg.models.estimators.estimate import Estimate
from geospatreg.models.inference.covariance import Covariance
from geospatreg.models.specification.design import Design


def fitted_exactly(design: Design) -> np.ndarray:
    """Whether each area has leverage 1 in Z, as with a dummy for it alone."""
    basis, found = design.basis[0][:, :-1], np.zeros(design.problem.n, bool)
    found[design.problem.observed] = np.einsum("ij,ij->i", basis, basis) > 1 - 1e-8
    return found


def resting_on_one_area(design: Design) -> tuple[int, ...]:
    """The coefficients that move with such an area's y."""
    q, r = design.basis
    rows = q[fitted_exactly(design)[design.problem.observed], :-1]
    to_beta = inverse_triangle(r[:-1, :-1])
    shares = np.abs(to_beta @ rows.T) / np.linalg.norm(to_beta, axis=1, keepdims=True)
    return tuple(np.flatnonzero((shares > 1e-6).any(axis=1)).tolist())


def warn_if_alone(estimate: Estimate, covariance: Covariance) -> None:
    """Say which coefficients have no robust or clustered error, and why."""
    if not covariance.unknown:
        return
    design = estimate.design
    names = name_some([design.parameters[j] for j in covariance.unknown])
    if covariance.groups:
        kind, unit = "clustered", "group"
    else:
        areas = name_areas(design.problem.ids[fitted_exactly(design)], design.problem.w)
        kind, unit = "robust", f"area ({areas})"
    warn(
        f"There is no {kind} error for {names}. Each rests on a single {unit}, which shows nothing "
        "of its own variance.",
        ModelWarning,
    )
