"""Draw data from any model on the user's own map."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from geospatreg._messages import name_some
from geospatreg._version import SEED
from geospatreg.autocorrelation.permutation import as_seed
from geospatreg.errors import DataError
from geospatreg.io.keys import id_order
from geospatreg.models.estimators.estimate import Estimate, spatial_parameters
from geospatreg.models.specification.design import Design
from geospatreg.models.specification.family import implied_model, model_named
from geospatreg.models.specification.problem import Problem, WeightsOrName

Params: TypeAlias = Mapping[str, float] | pd.Series | Sequence[float]


def true_estimate(problem: Problem, params: Params, model: str | None, sigma2: float) -> Estimate:
    """Known parameters, checked against the model, which by default their names imply."""
    if isinstance(params, Mapping | pd.Series):
        given = {str(name): value for name, value in params.items()}
        lagged = [name for name in problem.names if f"W.{name}" in given]
        chosen = implied_model(given) if model is None else model_named(model)
        design = Design.of(problem, chosen, lagged or None)
    else:
        design = Design.of(problem, model_named(model or "lag"))
        given = dict(zip([*design.parameters, "a value too many"], params, strict=False))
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
    for term, value in zip(design.spatial, spatial, strict=True):
        low, high = term.filter.bounds
        if term.filter.room(value) <= 1e-9 * high:
            raise DataError(
                f"{term.name} = {value:g} is not possible with these weights. Choose a value "
                f"between {low:.4g} and {high:.4g}."
            )
    return Estimate(
        design=design,
        method="truth",
        beta=beta,
        spatial=spatial_parameters(design, spatial),
        sigma2=sigma2,
    )


def drawer(truth: Estimate) -> Callable[[np.random.Generator], np.ndarray]:
    """A function that draws y = A1^-1 (Z beta + u), with u from the model's error process."""
    design = truth.design
    signal, spread, a2 = design.z @ truth.beta, truth.a1.solver(), truth.a2
    # Noise goes to areas in the order of their IDs, so that the order of rows does not matter.
    place, root = np.argsort(id_order(design.problem.ids)), design.root_precision

    def draw(rng: np.random.Generator) -> np.ndarray:
        noise = math.sqrt(truth.sigma2) * rng.standard_normal(len(place))[place] / root
        return spread(signal + design.model.process.correlate(noise, a2))

    return draw


def coefficient_names(formula: str, areas: pd.DataFrame, w: WeightsOrName, model: str) -> list[str]:
    """The coefficients that `simulate` needs for a model, before any rho and lambda."""
    return Design.of(Problem.of(formula, areas, w, with_response=False), model_named(model)).names


def simulate(
    formula: str,
    areas: pd.DataFrame,
    w: WeightsOrName,
    *,
    params: Params,
    model: str | None = None,
    sigma2: float = 1.0,
    error_weights: WeightsOrName | None = None,
    seed: int | None = SEED,
) -> pd.Series:
    """Draw the formula's response, with normal innovations. It need not be a column yet.

    `params` maps the names in `Fit.params` to values, so a fit's own will do. They imply the
    model, except for model="car".

    >>> import geospatreg as gsr
    >>> areas = gsr.datasets.load("columbus")
    >>> truth = {"Intercept": 10, "INC": 2, "rho": 0.5}
    >>> areas["y"] = simulate("y ~ INC", areas, gsr.weights.queen(areas), params=truth)
    """
    problem = Problem.of(formula, areas, w, error_weights, with_response=False)
    y = drawer(true_estimate(problem, params, model, sigma2))(np.random.default_rng(as_seed(seed)))
    return pd.Series(y, problem.ids, name=problem.response).reindex(areas.index)
