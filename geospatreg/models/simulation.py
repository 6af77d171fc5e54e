"""Draw data from any model on the user's own map."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from geospatreg._messages import collect_warnings, name_some, warn
from geospatreg._naming import name_areas
from geospatreg._version import SEED
from geospatreg.autocorrelation.permutation import as_seed
from geospatreg.errors import DataError, ModelWarning
from geospatreg.io.tables.keys import id_order
from geospatreg.linalg.operator import Operator
from geospatreg.models.estimators.estimate import Estimate, Parameter, spatial_parameters
from geospatreg.models.estimators.surface import SurfaceEstimate
from geospatreg.models.kind import kind_of
from geospatreg.models.spare_weights import warn_if_spare
from geospatreg.models.specification.advice import check_together
from geospatreg.models.specification.assembly import OneOrSeveral, problem_of
from geospatreg.models.specification.design import Design
from geospatreg.models.specification.family import implied_model, model_named
from geospatreg.models.specification.options import Options
from geospatreg.models.specification.other_columns import numbers_by_area
from geospatreg.models.specification.problem import Problem
from geospatreg.models.specification.request import Request

Params: TypeAlias = Mapping[str, float] | pd.Series | Sequence[float]
# One variance, or each area's own as a column's name or a Series.
Variance: TypeAlias = float | str | pd.Series
_OF_SURFACE = ("surface.kappa", "surface.s")


def true_estimate(problem: Problem, params: Params, model: str | None, sigma2: float) -> Estimate:
    """Known parameters, checked against the model, which by default their names imply."""
    if isinstance(params, Mapping | pd.Series):
        own = getattr(params, "attrs", {}) if model in (None, "surface") else {}
        given = {name: own[name] for name in _OF_SURFACE if name in own}
        given |= {str(name): value for name, value in params.items()}
        lagged = [name for name in problem.names if f"W.{name}" in given]
        chosen = implied_model(given) if model is None else model_named(model)
        design = Design.of(problem, chosen, lagged or (False if chosen.surface else None))
    else:
        design = Design.of(problem, model_named(model or "lag"))
        given = dict(zip([*design.parameters, "a value too many"], params, strict=False))
    surface = _surface(given, problem.n) if design.model.surface else None
    lacking = [name for name in design.parameters if name not in given]
    extra = [name for name in given if name not in design.parameters]
    if lacking or extra:
        fault = f"lack {name_some(lacking)}" if lacking else f"have {name_some(extra)}"
        raise DataError(
            f"The parameters {fault}. The {design.model.name} model takes a value for each of: "
            f"{name_some(design.parameters, 30)}."
        )
    values = np.array([given[name] for name in design.parameters], float)
    if not (np.isfinite(values).all() and 0 < sigma2 < math.inf):
        raise DataError("The parameters must be finite numbers, and `sigma2` above zero.")
    beta, spatial = np.split(values, [len(design.names)])
    check_together(design.model, Options(rho_by=problem.options.rho_by), design.several)
    make = partial(SurfaceEstimate, kappa=surface[0], s=surface[1]) if surface else Estimate
    parameters = spatial_parameters(design, spatial)
    truth = make(design=design, method="truth", beta=beta, spatial=parameters, sigma2=sigma2)
    _check_possible(truth.rhos, truth.a1)
    _check_possible(truth.lambdas, truth.a2)
    return truth


def _surface(given: dict[str, float], n: int) -> tuple[float, float]:
    """Take kappa and s out of the parameters."""
    if not set(_OF_SURFACE) <= set(given):
        warn(
            "The parameters lack surface.kappa or surface.s, so the surface has a long range and "
            "about the noise's variance: kappa = 10 / n and s = 2.",
            ModelWarning,
        )
    kappa, s = given.pop(_OF_SURFACE[0], 10 / n), given.pop(_OF_SURFACE[1], 2.0)
    if not (0 < kappa < math.inf and 0 < s < math.inf):
        raise DataError("surface.kappa and surface.s must be above zero.")
    return kappa, s


def _check_possible(parameters: Sequence[Parameter], operator: Operator) -> None:
    values = ", ".join(f"{p.term.name} = {p.value:g}" for p in parameters)
    if len(parameters) == 1:
        spatial, (low, high) = parameters[0].term.filter, operator.bounds[0]
        if spatial.room(parameters[0].value) <= 1e-9 * high:
            raise DataError(
                f"{values} is not possible with these weights. Choose a value between {low:.4g} "
                f"and {high:.4g}."
            )
    elif not operator.is_stable:
        raise DataError(f"{values} are not possible together. Choose values nearer to zero.")


def relative_variances(sigma2: Variance, problem: Problem) -> tuple[float, np.ndarray]:
    """The mean variance, and each area's own as a multiple of it."""
    if not isinstance(sigma2, str | pd.Series):
        return sigma2, np.ones(problem.n)
    own = numbers_by_area(sigma2, problem.areas, "sigma2").loc[problem.ids]
    if not (own >= 0).all() or not own.any():
        raise DataError(
            f"`sigma2` is negative or missing in {name_areas(own.index[~(own >= 0)], problem.w)}, "
            "or zero everywhere. Give each area a variance."
        )
    return float(own.mean()), (own / own.mean()).to_numpy()


def drawer(
    truth: Estimate, relative: np.ndarray | float = 1.0
) -> Callable[[np.random.Generator], np.ndarray]:
    """A function that draws y, from normal innovations of variance sigma2 times `relative`."""
    if np.ptp(relative) > 0 and not truth.design.model.process.has_innovations:
        raise DataError("CAR fixes each area's variance. Give one `sigma2`, and case weights.")
    respond, size = truth.responder(), np.sqrt(truth.sigma2 * relative)
    # Noise goes to areas in the order of their IDs, so that the order of rows does not matter.
    place = np.argsort(id_order(truth.design.problem.ids))

    def draw(rng: np.random.Generator) -> np.ndarray:
        return respond(size * rng.standard_normal(len(place))[place]) + truth.draw_surface(rng)

    return draw


def draw_once(
    problem: Problem, params: Params, model: str | None, sigma2: Variance, rng: np.random.Generator
) -> np.ndarray:
    """One response, from the model that has these parameters."""
    mean, relative = relative_variances(sigma2, problem)
    truth = true_estimate(problem, params, model, mean)
    warn_if_spare(problem, [truth.design.model.name], is_fitted=False)
    return drawer(truth, relative)(rng)


def coefficient_names(formula: str, areas: pd.DataFrame, w: OneOrSeveral, model: str) -> list[str]:
    """The coefficients that `simulate` needs for a model, before any rho and lambda."""
    return Design.of(problem_of(formula, areas, w, with_response=False), model_named(model)).names


def simulate(
    formula: str,
    areas: pd.DataFrame,
    w: OneOrSeveral,
    *,
    params: Params,
    model: str | None = None,
    sigma2: Variance = 1.0,
    case_weights: str | pd.Series | None = None,
    error_weights: OneOrSeveral | None = None,
    rho_by: str | pd.Series | None = None,
    regimes: str | pd.Series | None = None,
    seed: int | None = SEED,
    periods: Sequence[Hashable] | None = None,
    time: str | None = None,
    unit: str | None = None,
) -> Any:
    """Draw the formula's response, with normal innovations. It need not be a column yet.

    `params` maps the names in `Fit.params` to values, so a fit's own will do. They imply the
    model, except for model="car". `sigma2` may give each area its own variance, such as
    `fit.resid**2`. It is divided by any `case_weights`. With `periods`, the result has a column for
    each, and with `time`, a value for each row.

    >>> import geospatreg as gsr
    >>> areas = gsr.datasets.load("columbus")
    >>> truth = {"Intercept": 10, "INC": 2, "rho": 0.5}
    >>> areas["y"] = simulate("y ~ INC", areas, gsr.weights.queen(areas), params=truth)
    """
    request = Request.of(locals())
    rng = np.random.default_rng(as_seed(seed))
    if draw := kind_of(request).draw:
        with collect_warnings():  # once for all the periods
            return draw(request, params, model, sigma2, rng)
    problem = problem_of(formula, areas, w, error_weights, request.options, with_response=False)
    y = draw_once(problem, params, model, sigma2, rng)
    return pd.Series(y, problem.ids, name=problem.response).reindex(areas.index)
