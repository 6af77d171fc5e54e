"""Draw data from any model on the user's own map."""

import math
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from geospatreg._messages import name_some
from geospatreg._version import SEED
from geospatreg.autocorrelation.permutation import as_seed
from geospatreg.errors import DataError
from geospatreg.io.keys import id_order
from geospatreg.linalg.filter import SpatialFilter
from geospatreg.models.design import Design, Problem

Params: TypeAlias = Mapping[str, float] | pd.Series | Sequence[float]


def implied_model(names: Container[str]) -> str:
    """The model that has just these spatial parameters."""
    return ("ols", "lag", "error", "sac")[("rho" in names) + 2 * ("lambda" in names)]


@dataclass(frozen=True, eq=False)
class Truth:
    """A design with known parameters."""

    design: Design
    params: dict[str, float]
    sigma2: float

    @classmethod
    def of(cls, problem: Problem, params: Params, model: str | None, sigma2: float) -> "Truth":
        """Check the parameters against the model, which by default their names imply."""
        if isinstance(params, Mapping | pd.Series):
            given = {str(name): value for name, value in params.items()}
            lagged = [name for name in problem.names if f"W.{name}" in given]
            design = problem.design(model or implied_model(given), lagged or None)
        else:
            design = problem.design(model or "lag")
            names = [*design.parameters, *["a value too many"] * len(params)]
            given = dict(zip(names, params, strict=False))
        lacking = [name for name in design.parameters if name not in given]
        extra = [name for name in given if name not in design.parameters]
        if lacking or extra:
            fault = f"lack {name_some(lacking)}" if lacking else f"have {name_some(extra)}"
            raise DataError(
                f"The parameters {fault}. The {design.model} model takes a value for each of: "
                f"{name_some(design.parameters, 30)}."
            )
        values = {name: float(given[name]) for name in design.parameters}
        if not (np.isfinite(list(values.values())).all() and 0 < sigma2 < math.inf):
            raise DataError("The parameters must be finite numbers, and `sigma2` above zero.")
        for name, spatial in zip(("rho", "lambda"), problem.filters, strict=True):
            if name in values and spatial.room(values[name]) <= 1e-9 * spatial.bounds[1]:
                raise DataError(
                    f"{name} = {values[name]:g} is not possible with these weights. Choose a value "
                    f"between {spatial.bounds[0]:.4g} and {spatial.bounds[1]:.4g}."
                )
        if design.model == "car":
            design.car_scale()
        return cls(design, values, sigma2)

    def drawer(self) -> Callable[[np.random.Generator], np.ndarray]:
        """A function that draws y."""
        design, (first, second) = self.design, self.design.problem.filters
        rho, lam = self.params.get("rho", 0.0), self.params.get("lambda", 0.0)
        signal = design.z @ np.array([self.params[name] for name in design.names])
        # Noise goes to areas in the order of their IDs, so that the order of rows does not matter.
        place = np.argsort(id_order(design.problem.w1.ids))
        spread, correlate = first.solver(rho), second.solver(lam)
        root = design.root_precision()

        def draw(rng: np.random.Generator) -> np.ndarray:
            noise = math.sqrt(self.sigma2) * rng.standard_normal(len(place))[place]
            if design.model == "car":
                return signal + _inverse_root(second, lam, noise / root)
            return spread(signal + correlate(noise))

        return draw


def _inverse_root(spatial: SpatialFilter, lam: float, x: np.ndarray) -> np.ndarray:
    """(I - lambda W)^-1/2 x, by a Chebyshev series over W's eigenvalues."""
    from scipy.fft import dct

    low, high = (1 / bound for bound in spatial.bounds)
    center, radius = (high + low) / 2, (high - low) / 2
    terms = math.ceil(math.log(1e-13) / math.log(max(spatial.decay(lam), 1e-3))) + 2
    nodes = center + radius * np.cos(np.pi * (np.arange(terms) + 0.5) / terms)
    coefficients = dct((1 - lam * nodes) ** -0.5) / terms
    previous, current = x, (spatial.w @ x - center * x) / radius
    total = coefficients[0] / 2 * x
    for coefficient in coefficients[1:]:
        total += coefficient * current
        previous, current = (
            current,
            2 * (spatial.w @ current - center * current) / radius - previous,
        )
    return total


def simulate(
    formula: str,
    areas: pd.DataFrame,
    w: Any,
    *,
    params: Params,
    model: str | None = None,
    sigma2: float = 1.0,
    error_weights: Any = None,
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
    y = Truth.of(problem, params, model, sigma2).drawer()(np.random.default_rng(as_seed(seed)))
    return pd.Series(y, problem.w1.ids, name=problem.response).reindex(areas.index)
