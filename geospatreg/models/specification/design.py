"""One model of a problem: its regressors and its spatial parameters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from geospatreg.errors import DataError
from geospatreg.linalg.columns import Collinear, orthonormal
from geospatreg.linalg.filter import SpatialFilter
from geospatreg.models.specification.family import Model
from geospatreg.models.specification.problem import Problem
from geospatreg.models.specification.terms import SpatialTerm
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
        if model.durbin and not lagged:
            raise DataError(
                f"The {model.name} model lags covariates, and there are none to lag. Add one, or "
                "use another model."
            )
        return cls(problem, model.with_lagged_terms() if lagged else model, tuple(lagged))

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
        """Q (n, k + 1) and R of [Z, y], with rows multiplied by `root_precision`."""
        columns = np.column_stack([self.z, self.problem.y]) * self.root_precision[:, None]
        return self.orthonormal(columns, [*self.names, self.problem.response])

    def orthonormal(
        self, columns: np.ndarray, names: Sequence[str]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Q and R of columns that begin with Z's. Collinear ones are explained by their terms."""
        try:
            return orthonormal(columns, names)
        except Collinear as error:
            raise self._explained(error) from None

    def _explained(self, error: Collinear) -> DataError:
        names, spec = self.problem.names, self.problem.specs[1]
        if error.column >= len(names):
            return DataError(f"{error.fault} Choose the terms to lag with --durbin (durbin=).")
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
