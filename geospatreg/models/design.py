"""The arrays of one regression, on the rows that can be used, with their weights."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geospatreg._messages import check_option, count, name_some, warn
from geospatreg.errors import DataError, DataWarning
from geospatreg.io.kinds import Kind
from geospatreg.io.missing import usable_rows
from geospatreg.linalg.columns import Collinear, orthonormal
from geospatreg.linalg.filter import SpatialFilter
from geospatreg.models.formula import parse, response_name, warn_of_arithmetic, with_text_names
from geospatreg.models.sides import Side, decide_kinds, refuse_single_levels
from geospatreg.weights.core import as_links
from geospatreg.weights.links import Links
from geospatreg.weights.matching import match
from geospatreg.weights.spec import from_spec

Durbin = bool | str | Sequence[str] | None


@dataclass(frozen=True)
class Family:
    """Which parts of y = rho W1 y + X beta + W1 X theta + u, u = lambda W2 u + e a model keeps."""

    title: str
    lag: bool = False
    error: bool = False
    durbin: bool = False


MODELS = {
    "ols": Family("Ordinary least squares"),
    "slx": Family("Spatial lag of X model", durbin=True),
    "lag": Family("Spatial lag model", lag=True),
    "error": Family("Spatial error model", error=True),
    "sac": Family("Combined lag and error model", lag=True, error=True),
    "durbin": Family("Spatial Durbin model", lag=True, durbin=True),
    "durbin_error": Family("Spatial Durbin error model", error=True, durbin=True),
    "car": Family("Conditional autoregressive model", error=True),
}
_WITH_DURBIN = {"ols": "slx", "lag": "durbin", "error": "durbin_error"}


def same_weights(a: Links, b: Links) -> bool:
    """Whether two weights for the same areas hold the same values."""
    return a is b or abs(a.matrix - b.subset(a.ids).matrix).max() <= 1e-13 * a.matrix.max()


@dataclass(frozen=True, eq=False)
class Problem:
    """What every model of one formula shares. Arrays are in the order of `w1.ids`."""

    areas: pd.DataFrame
    sides: tuple[Side, Side]
    kinds: dict[str, Kind]
    specs: tuple[Any, Any]
    response: str
    y: np.ndarray
    x: np.ndarray
    names: tuple[str, ...]
    # W1 and W2 as they were given, before rows were dropped.
    given: tuple[Links, Links]
    w1: Links
    w2: Links
    filters: tuple[SpatialFilter, SpatialFilter]

    @classmethod
    def of(
        cls,
        formula: str,
        areas: pd.DataFrame,
        w: Any,
        error_weights: Any = None,
        missing: str = "drop",
        *,
        with_response: bool = True,
    ) -> "Problem":
        """Evaluate a formula, drop the rows with gaps, and cut the weights to the rest."""
        if not isinstance(areas, pd.DataFrame):
            raise DataError(
                f"Expected a layer or DataFrame, not {type(areas).__name__}. Use read_layer()."
            )
        first = _weights(w, areas)
        given = first, first if error_weights is None else _weights(error_weights, areas)
        placed = given[0].on_the_map(areas.index) & given[1].on_the_map(areas.index)
        if not placed.all():
            rows = areas.index[~placed]
            warn(
                f"Left out {count(len(rows), 'row')} with no geometry: {name_some(rows)}.",
                DataWarning,
            )
        table = with_text_names(areas if placed.all() else areas[placed])
        sides = parse(formula, list(table.columns))
        warn_of_arithmetic(formula, table)
        used = sides if with_response else sides[1:]
        kinds = decide_kinds(used, table)
        sources = [side.source(table, kinds) for side in used]
        ids, (*left, right) = _evaluated(used, sources, missing)
        booleans = [name for name in kinds if table[name].dtype.kind == "b"]
        covariates = sides[1].with_logicals_as_classes(sources[-1].loc[ids], booleans)
        refuse_single_levels(right.model_spec)
        if covariates is not sides[1]:
            sides, right = (sides[0], covariates), covariates.evaluate(sources[-1].loc[ids])
        response = response_name(formula, sides[0])
        if left and (left[0].shape[1] != 1 or str(left[0].columns[0]) != str(sides[0].terms[0])):
            raise DataError(
                f"The response {response} must be one column of numbers, not categories."
            )
        w1 = given[0].subset(ids)
        w2 = w1 if given[1] is first else given[1].subset(ids)
        w2 = w1 if same_weights(w1, w2) else w2
        if not (w1.raw.nnz and w2.raw.nnz):
            raise DataError(
                "No two areas are neighbors. Use wider weights, or close gaps with a tolerance."
            )
        return cls(
            areas.copy(),
            sides,
            kinds,
            (left[0].model_spec if left else None, right.model_spec),
            response,
            left[0].to_numpy(float)[:, 0] if left else np.zeros(len(ids)),
            right.to_numpy(float).reshape(len(ids), right.shape[1]),
            _distinct(list(map(str, right.columns))),
            given,
            w1,
            w2,
            _filters(w1, w2),
        )

    @property
    def formula(self) -> str:
        """The formula as it was written."""
        return self.sides[0].text

    @cached_property
    def term_columns(self) -> dict[str, list[int]]:
        """The columns of x that each name stands for: a coefficient's, a term's or a variable's."""
        found = {str(term): list(columns) for term, columns in self.specs[1].term_indices.items()}
        for term, columns in self.specs[1].term_indices.items():
            uses = Side.of("", [term], list(self.areas.columns)).columns
            if len(uses) == 1 and uses[0] not in map(str, self.specs[1].term_indices):
                found.setdefault(uses[0], []).extend(columns)
        found.pop("1", None)
        return found | {name: [j] for j, name in enumerate(self.names)}

    def columns_of(self, term: str) -> list[int]:
        """The columns of x for a name. An unknown one is an error."""
        for spelling in (term, str(term).strip("`")):
            if spelling in self.term_columns:
                return self.term_columns[spelling]
        raise DataError(
            f"The formula has no term {term!r}. Its terms are: {name_some(self.names, 20)}."
        )

    def design(self, model: str, durbin: Durbin = None) -> "Design":
        """One model of this problem."""
        check_option("model", model, MODELS)
        if durbin is None or durbin is True:
            wanted = durbin or MODELS[model].durbin
            sums = self.w1.matrix.sum(axis=1)[self.w1.counts > 0]
            # With unequal row sums, the lag of the constant is a variable like any other.
            uneven = np.ptp(sums) > 1e-9 * sums.max()
            lagged = [
                j for j, name in enumerate(self.names) if wanted and (uneven or name != "Intercept")
            ]
        else:
            terms = [durbin] if isinstance(durbin, str) else list(durbin or ())
            lagged = sorted({j for term in terms for j in self.columns_of(term)})
        if MODELS[model].durbin and not lagged:
            raise DataError(
                f"The {model} model lags covariates, and there are none to lag. Add one, or use "
                "another model."
            )
        return Design(self, _WITH_DURBIN.get(model, model) if lagged else model, tuple(lagged))

    def with_response(self, y: np.ndarray) -> "Problem":
        """The same problem for other values of y."""
        return replace(self, y=y)

    def without_geometry(self) -> "Problem":
        """The same problem, light enough to send to other processes."""
        w1 = replace(self.w1, footprint=None)
        w2 = w1 if self.w2 is self.w1 else replace(self.w2, footprint=None)
        return replace(self, areas=self.areas.iloc[:0], given=(w1, w2), w1=w1, w2=w2)

    def refreshed(self) -> "Problem":
        """The same problem, with nothing yet computed about its weights."""
        return replace(self, filters=_filters(self.w1, self.w2))

    def release(self) -> None:
        """Free the memory of the factorizations."""
        for spatial in self.filters:
            spatial.release()

    def describe_weights(self) -> dict[str, str]:
        """The `weights` in words, and the `error_weights` if they differ."""
        named = {"weights": self.w1} | ({} if self.w2 is self.w1 else {"error_weights": self.w2})
        return {key: f"{w.name}, {w.style} style" for key, w in named.items()}


def _weights(w: Any, areas: pd.DataFrame) -> Links:
    return match(as_links(from_spec(str(w), areas) if isinstance(w, str | Path) else w), areas)


def _filters(w1: Links, w2: Links) -> tuple[SpatialFilter, SpatialFilter]:
    first = SpatialFilter(w1.matrix)
    return first, first if w2 is w1 else SpatialFilter(w2.matrix)


def _evaluated(
    sides: Sequence[Side], sources: Sequence[pd.DataFrame], missing: str
) -> tuple[pd.Index, list[Any]]:
    """The rows that have every value, and each side's matrix on them."""
    index = sources[0].index
    if not len(index):
        raise DataError("The layer has no rows.")
    gaps = {str(name): column.isna().to_numpy() for s in sources for name, column in s.items()}
    probe = sides[-1].needs_probe
    while True:
        table = pd.DataFrame(gaps, index, dtype=bool)
        keep = ~table.to_numpy().any(axis=1)
        if not keep.any():
            break
        # Evaluating again without the gaps lets categories and centering see only the rows used.
        matrices = [
            side.evaluate(source[keep], probe=probe)
            for side, source in zip(sides, sources, strict=True)
        ]
        broken = {str(k): ~np.isfinite(_floats(c)) for m in matrices for k, c in m.items()}
        for side, source in zip(sides, sources, strict=True):
            for name, rows in side.undefined(source[keep]).items():
                broken[name] = broken.get(name, False) | rows
        if not probe and not any(rows.any() for rows in broken.values()):
            break
        probe = False
        for name, rows in broken.items():
            gaps[name] = gaps.get(name, np.zeros(len(keep), bool)).copy()
            gaps[name][keep] |= rows
    return index[usable_rows(table, missing)], matrices


def _floats(column: pd.Series) -> np.ndarray:
    try:
        return column.to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        raise DataError(f"The term {column.name} does not give numbers.") from None


def _distinct(names: list[str]) -> tuple[str, ...]:
    """Terms that would pass for our own parameters keep their backticks."""
    ours = {"rho", "lambda", "sigma2", *(f"W.{name}" for name in names)}
    return tuple(f"`{name}`" if name in ours else name for name in names)


@dataclass(frozen=True, eq=False)
class Design:
    """A model's regressors: Z = [X, W1 X[:, lagged]]."""

    problem: Problem
    model: str
    lagged: tuple[int, ...]

    @property
    def family(self) -> Family:
        """The model's spatial parts."""
        return MODELS[self.model]

    @property
    def names(self) -> list[str]:
        """The names of Z's columns."""
        names = self.problem.names
        return [*names, *(f"W.{names[j]}" for j in self.lagged)]

    @property
    def parameters(self) -> list[str]:
        """The names of all parameters but sigma2."""
        return self.names + ["rho"] * self.family.lag + ["lambda"] * self.family.error

    def regressors(self, x: np.ndarray, w: Links) -> np.ndarray:
        """Z for any covariates and their weights."""
        return np.hstack([x, w.matrix @ x[:, list(self.lagged)]]) if self.lagged else x

    @property
    def z(self) -> np.ndarray:
        """Z itself (n, k)."""
        return self.regressors(self.problem.x, self.problem.w1)

    def basis(self, scale: Any = 1.0) -> tuple[np.ndarray, np.ndarray]:
        """Q and R of [Z, y], with rows multiplied by `scale`."""
        columns = np.column_stack([self.z, self.problem.y]) * np.reshape(scale, (-1, 1))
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

    def car_scale(self) -> np.ndarray:
        """The diagonal of D, where W2 = D^-1 S with S symmetric."""
        w = self.problem.w2
        symmetric = w.matrix.multiply(w.divisors[:, None]).tocsr()
        if abs(symmetric - symmetric.T).max() <= 1e-12 * symmetric.max():
            return w.divisors
        if (scale := self.problem.filters[1].scale) is None:
            raise DataError(
                f"CAR needs symmetric weights, or symmetric ones that were row-standardized, and "
                f"these ({w.name}) are neither. Use queen, rook or border weights, or symmetrize()."
            )
        return scale

    def root_precision(self) -> np.ndarray:
        """What to multiply each row by to even out the errors' variances: ones, but for CAR."""
        return np.sqrt(self.car_scale()) if self.model == "car" else np.ones(len(self.problem.y))

    def car_scale_is_arbitrary(self) -> bool:
        """Whether D had to be inferred, and is known only up to a factor in each component."""
        from scipy.sparse.csgraph import connected_components

        w, scale = self.problem.w2, self.car_scale()
        natural = scale is w.divisors or np.allclose(scale, np.maximum(w.counts, 1))
        return not natural and connected_components(w.raw, directed=False)[0] > 1
