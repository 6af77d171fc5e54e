"""One model of a problem: its regressors and its spatial parameters."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from geospatreg._naming import name_areas
from geospatreg.errors import DataError
from geospatreg.linalg.columns import Collinear, independent, orthonormal
from geospatreg.linalg.filter import SpatialFilter
from geospatreg.models.specification import advice
from geospatreg.models.specification.family import Model
from geospatreg.models.specification.options import SEVERAL_LAMBDAS, SEVERAL_RHOS
from geospatreg.models.specification.problem import Problem
from geospatreg.models.specification.terms import SpatialTerm, refuse_repeated
from geospatreg.weights.links import Links

# The terms to lag: their names, or True for all.
Durbin = bool | str | Sequence[str] | None


@dataclass(frozen=True, eq=False)
class Design:
    """The regressors are Z = [X, W1 X[:, lagged]]."""

    problem: Problem
    model: Model
    lagged: tuple[int, ...] = ()

    @classmethod
    def of(cls, problem: Problem, model: Model, durbin: Durbin = None) -> "Design":
        """A model with the lagged terms that it has by default, or those of `durbin`."""
        if durbin is None and not model.durbin:
            return cls(problem, model)
        if durbin is None or durbin is True:
            # With unequal row sums, the lag of the constant is a variable like any other.
            even = problem.w.has_even_rows(with_islands=False)
            lagged = problem.covariates if even else list(range(len(problem.names)))
        else:
            terms = [durbin] if isinstance(durbin, str) else list(durbin or ())
            lagged = sorted({j for term in terms for j in problem.columns_of(term)})
        if model.surface:
            return cls(problem, model, _usable_lags(problem, lagged))
        if model.durbin and not lagged:
            raise DataError(
                f"The {model.name} model lags covariates, and there are none to lag. Add one, or "
                "use another model."
            )
        return cls(problem, model.with_lagged_terms() if lagged else model, tuple(lagged))

    def advise(self, *remedies: advice.Remedy) -> str:
        """A sentence with those remedies that suit this model and its options."""
        return advice.advise(self.model, self.problem.options.for_model(self.model), *remedies)

    def check(self) -> None:
        """Refuse a design whose parameters the data cannot give."""
        problem = self.problem
        if problem.nobs <= len(self.parameters) + 1:
            raise DataError(
                f"{problem.nobs} rows are too few for {len(self.parameters)} parameters "
                f"({', '.join(self.parameters[:12])}). Use fewer terms, or more areas."
            )
        if len(problem.lack_covariates) and (self.lagged or self.errors):
            raise DataError(
                f"The {self.model.name} model needs the buffer's covariates, and they are missing "
                f"or of other classes in {name_areas(problem.lack_covariates, problem.w)}. Fill "
                "them, or use the lag model."
            )
        refuse_repeated(self.lags)
        refuse_repeated(self.errors)

    @property
    def several(self) -> list[str]:
        """Whether it has several rhos, and several lambdas, as the table of rules calls that."""
        many = {SEVERAL_RHOS: self.lags, SEVERAL_LAMBDAS: self.errors}
        return [name for name, terms in many.items() if len(terms) > 1]

    @property
    def is_simple(self) -> bool:
        """Whether every area is observed, and there is at most one rho and one lambda."""
        return len(self.lags) <= 1 and len(self.errors) <= 1 and not self.problem.is_partial

    @property
    def lags(self) -> tuple[SpatialTerm, ...]:
        """The model's rhos."""
        return self.problem.lags if self.model.lag else ()

    @cached_property
    def errors(self) -> tuple[SpatialTerm, ...]:
        """The model's lambdas."""
        terms = []
        for term in self.problem.errors if self.model.error else ():
            w = self.model.process.weighted(term.filter.w, self.problem.case_weights)
            terms.append(term if w is term.filter.w else replace(term, filter=SpatialFilter(w)))
        return tuple(terms)

    @property
    def spatial(self) -> tuple[SpatialTerm, ...]:
        """Its rhos and then its lambdas."""
        return (*self.lags, *self.errors)

    @property
    def names(self) -> list[str]:
        """The names of Z's columns."""
        names = self.problem.names
        return [*names, *(f"W.{names[j]}" for j in self.lagged)]

    @property
    def parameters(self) -> list[str]:
        """The names of all parameters but sigma2."""
        return [*self.names, *(term.name for term in self.spatial)]

    def regressors(self, x: np.ndarray, w: Links) -> np.ndarray:
        """Z for any covariates and their weights."""
        return np.hstack([x, w.matrix @ x[:, list(self.lagged)]]) if self.lagged else x

    @property
    def z(self) -> np.ndarray:
        """Z itself (n, k)."""
        return self.regressors(self.problem.x, self.problem.w)

    @property
    def endogenous(self) -> list[int]:
        """The columns of Z that depend on the errors."""
        own, k = self.problem.endogenous, len(self.problem.names)
        return [*own, *(k + place for place, j in enumerate(self.lagged) if j in own)]

    @cached_property
    def root_precision(self) -> np.ndarray:
        """What to multiply each row by to even out the residuals' variances."""
        scale = self.model.process.precision_scale(self.problem.errors[0])
        return np.sqrt(scale * self.problem.case_weights)

    @cached_property
    def basis(self) -> tuple[np.ndarray, np.ndarray]:
        """Q and R of [Z, y] on the observed rows, each multiplied by `root_precision`."""
        shared, key = self.problem.bases, (self.lagged, self.model.process)
        if key not in shared:
            columns = np.column_stack([self.z, self.problem.y]) * self.root_precision[:, None]
            if self.problem.is_partial:
                columns = columns[self.problem.observed]
            shared[key] = self.orthonormal(columns, [*self.names, self.problem.response])
            for part in shared[key]:
                part.flags.writeable = False
        return shared[key]

    @property
    def weighted_y(self) -> np.ndarray:
        """y as it is in `basis`."""
        return (self.root_precision * self.problem.y)[self.problem.observed]

    @property
    def null_likelihood(self) -> float:
        """The log-likelihood with every rho and lambda at zero."""
        squares = self.basis[1][-1, -1] ** 2
        return normal_log_likelihood(squares, self.root_precision[self.problem.observed])

    def orthonormal(
        self, columns: np.ndarray, names: Sequence[str]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Q and R of columns that begin with Z's. Collinear ones are explained by their terms."""
        try:
            return orthonormal(columns, names)
        except Collinear as error:
            raise self._explained(error) from None

    def _explained(self, error: Collinear) -> DataError:
        names, spec = self.problem.names, self.problem.spec
        if error.column >= len(names):
            return DataError(f"{error.fault} Choose the terms to lag with --durbin (durbin=).")
        if self.problem.regimes:
            return DataError(
                f"{error.fault} Each regime needs enough areas, and every term must vary within it."
            )
        term_of = {j: str(term) for term, columns in spec.term_indices.items() for j in columns}
        involved = {term_of[j] for j in (*error.others, error.column)} - {"1"}
        classes = [
            t for t in involved if spec.encoder_state.get(t, (None, {}))[1].get("categories")
        ]
        if len(involved) == 2 and classes:
            finest = max(classes, key=list(term_of.values()).count)
            (other,) = involved - {finest}
            return DataError(
                f"The terms are collinear: {other} is the same throughout each class of {finest}, "
                "so their effects cannot be told apart. Leave out one of the two."
            )
        return error


def _usable_lags(problem: Problem, wanted: Sequence[int]) -> tuple[int, ...]:
    """Those of the wanted columns whose lags add something to the regressors.

    The constant is lagged too if it differs from its lag. Then nothing depends on y's origin.
    """
    constants = [j for j in range(len(problem.names)) if j not in problem.covariates]
    is_even = problem.w.has_even_rows(with_islands=True)
    order = [*([] if is_even else constants), *(j for j in wanted if j not in constants)]
    kept = independent(problem.x, problem.w.matrix @ problem.x[:, order])
    return tuple(sorted(order[place] for place in kept))


def normal_log_likelihood(squares: float, root_precision: np.ndarray) -> float:
    """The log-likelihood of independent normal residuals with this weighted sum of squares.

    At sigma2 = squares / n it is -(n / 2)(ln(2 pi sigma2) + 1), plus the logs of the roots
    (Doreian 1981, eq. 11, with its constant).
    """
    n = len(root_precision)
    return float(np.log(root_precision).sum() - n / 2 * (math.log(2 * math.pi * squares / n) + 1))
