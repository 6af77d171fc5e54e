"""What every estimator gives."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from geospatreg.linalg.operator import Operator
from geospatreg.models.specification.design import Design
from geospatreg.models.specification.terms import SpatialTerm


@dataclass(frozen=True, eq=False)
class Parameter:
    """The value of one rho or lambda."""

    term: SpatialTerm
    value: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """Values for a design's parameters. `spatial` is in the order of `design.spatial`.

    `llf` is NaN where the method has no likelihood.
    """

    design: Design
    method: str
    beta: np.ndarray
    spatial: tuple[Parameter, ...] = ()
    sigma2: float
    llf: float = math.nan
    second_peak: dict[str, float] | None = None

    @property
    def params(self) -> np.ndarray:
        """beta, then the rhos and lambdas."""
        return np.array([*self.beta, *(parameter.value for parameter in self.spatial)])

    @property
    def rhos(self) -> tuple[Parameter, ...]:
        """The parameters of the lags of y."""
        return self.spatial[: len(self.design.lags)]

    @property
    def lambdas(self) -> tuple[Parameter, ...]:
        """The parameters of the errors."""
        return self.spatial[len(self.design.lags) :]

    @property
    def a1(self) -> Operator:
        """The filter of y: I - rho W1."""
        return Operator(self.design.problem.n, tuple((p.term.filter, p.value) for p in self.rhos))

    @property
    def a2(self) -> Operator:
        """The filter of the errors: I - lambda W2."""
        return Operator(
            self.design.problem.n, tuple((p.term.filter, p.value) for p in self.lambdas)
        )

    def scaled(self, parameters: tuple[Parameter, ...]) -> Operator:
        """A1 or A2, for rows that were multiplied by the root of their case weight."""
        return Operator(self.design.problem.n, tuple((p.term.scaled, p.value) for p in parameters))

    def innovations(self) -> np.ndarray:
        """The residuals, scaled to the common variance sigma2."""
        return self.resid() * self.design.root_precision

    def trend(self) -> np.ndarray:
        """The prediction from the covariates alone: A1^-1 Z beta."""
        return self.a1.solver()(self.design.z @ self.beta)

    def resid(self) -> np.ndarray:
        """y less its prediction given the neighbors: A2 (A1 y - Z beta), Doreian's (1982) nu."""
        return self.a2(self.a1(self.design.problem.y) - self.design.z @ self.beta)

    def responder(self) -> Callable[[np.ndarray], np.ndarray]:
        """A function from innovations to y = A1^-1 (Z beta + u), by the model's error process."""
        design, spread, a2 = self.design, self.a1.solver(), self.a2
        signal = design.z @ self.beta

        def respond(innovations: np.ndarray) -> np.ndarray:
            u = design.model.process.correlate(innovations / design.root_precision, a2)
            return spread(signal + u)

        return respond

    def unburdened(self) -> "Estimate":
        """The same values, on a problem that is light enough to send to workers."""
        design = replace(self.design, problem=self.design.problem.unburdened())
        values = [parameter.value for parameter in self.spatial]
        return replace(self, design=design, spatial=spatial_parameters(design, values))

    def criteria(self) -> tuple[float, float]:
        """AIC = 2k - 2 ln L and BIC = k ln n - 2 ln L. As in R, k counts sigma2."""
        k = len(self.params) + 1
        return 2 * k - 2 * self.llf, math.log(self.design.problem.n) * k - 2 * self.llf


def spatial_parameters(design: Design, values: np.ndarray | list[float]) -> tuple[Parameter, ...]:
    """The design's spatial terms with these values."""
    return tuple(
        Parameter(t, float(value)) for t, value in zip(design.spatial, values, strict=True)
    )


def normal_log_likelihood(squares: float, root_precision: np.ndarray) -> float:
    """The log-likelihood of independent normal residuals with this weighted sum of squares.

    At sigma2 = squares / n it is -(n / 2)(ln(2 pi sigma2) + 1), plus the logs of the roots
    (Doreian 1981, eq. 11, with its constant).
    """
    n = len(root_precision)
    return float(np.log(root_precision).sum() - n / 2 * (math.log(2 * math.pi * squares / n) + 1))
