"""What every model of one formula shares: its arrays, on the rows that can be used, and weights."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from geospatreg._messages import count, name_some, warn
from geospatreg.errors import DataError, DataWarning
from geospatreg.io.kinds import Kind
from geospatreg.models.specification import extras
from geospatreg.models.specification.formula import (
    parse,
    response_name,
    warn_of_arithmetic,
    with_text_names,
)
from geospatreg.models.specification.options import Options
from geospatreg.models.specification.rows import distinct, evaluated
from geospatreg.models.specification.sides import Side, decide_kinds, refuse_single_levels
from geospatreg.models.specification.terms import SpatialTerm, unburdened
from geospatreg.weights.core import WeightsLike, as_links
from geospatreg.weights.links import Links
from geospatreg.weights.matching import match
from geospatreg.weights.spec import from_spec

if TYPE_CHECKING:
    from formulaic import ModelSpec

# Weights, or their name as on the command line: "border", "knn:6", a file.
WeightsOrName: TypeAlias = WeightsLike | str | Path
INTERCEPT = "Intercept"
_DEFAULTS = Options()


def links_for(w: WeightsOrName, areas: pd.DataFrame) -> Links:
    """Weights, built if need be, and matched to the layer."""
    return match(as_links(from_spec(str(w), areas) if isinstance(w, str | Path) else w), areas)


@dataclass(frozen=True, eq=False)
class Problem:
    """y (n) and x (n, k) are in the order of `ids`. `names` are those of x's columns.

    `sides`, `kinds` and `specs` are what it takes to evaluate the formula again on new data.
    `lags` and `errors` hold the weights that a model would use for rho and for lambda.
    `instruments` (n, q) stand in for the `endogenous` columns of x, and `kernel` weights pairs
    of areas for cov="hac". `cache` keeps what depends on the weights alone.
    """

    areas: pd.DataFrame
    sides: tuple[Side, Side]
    kinds: dict[str, Kind]
    specs: tuple["ModelSpec", "ModelSpec"]
    response: str
    y: np.ndarray
    x: np.ndarray
    names: tuple[str, ...]
    lags: tuple[SpatialTerm, ...]
    errors: tuple[SpatialTerm, ...]
    options: Options
    case_weights: np.ndarray
    instruments: np.ndarray
    endogenous: tuple[int, ...] = ()
    kernel: sparse.csr_array | None = None
    cache: dict[object, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        formula: str,
        areas: pd.DataFrame,
        w: WeightsOrName,
        error_weights: WeightsOrName | None = None,
        options: Options = _DEFAULTS,
        *,
        with_response: bool = True,
    ) -> "Problem":
        """Evaluate a formula, drop the rows with gaps, and cut the weights to the rest."""
        if not isinstance(areas, pd.DataFrame):
            raise DataError(
                f"Expected a layer or DataFrame, not {type(areas).__name__}. Use read_layer()."
            )
        w1 = links_for(w, areas)
        w2 = w1 if error_weights is None else links_for(error_weights, areas)
        table = with_text_names(_on_the_map(areas, [w1, w2]))
        left, right = parse(formula, list(table.columns))
        warn_of_arithmetic(formula, table)
        outside = extras.instrument_side(options, table)
        used = [side for side in (left if with_response else None, outside, right) if side]
        kinds = decide_kinds(used, table)
        sources = [side.source(table, kinds) for side in used]
        by_case = (
            []
            if options.case_weights is None
            else [extras.case_weights(options.case_weights, table)]
        )
        ids, matrices = evaluated(used, sources, options.missing, by_case)

        x, source = matrices[-1], sources[-1].loc[ids]
        refuse_single_levels(x.model_spec)
        booleans = [name for name in kinds if table[name].dtype.kind == "b"]
        covariates = right.with_logicals_as_classes(source, booleans)
        if covariates is not right:
            x = covariates.evaluate(source)
        response, y, y_spec = response_name(formula, left), np.zeros(len(ids)), None
        if with_response:
            if list(map(str, matrices[0].columns)) != [str(left.terms[0])]:
                raise DataError(
                    f"The response {response} must be one column of numbers, not categories."
                )
            y, y_spec = matrices[0].to_numpy(float)[:, 0], matrices[0].model_spec

        case_weights = by_case[0].loc[ids].to_numpy() if by_case else None
        lag = SpatialTerm.of("rho", w1, ids, case_weights, [])
        problem = cls(
            areas=areas.copy(),
            sides=(left, covariates),
            kinds=kinds,
            specs=(y_spec, x.model_spec),  # type: ignore[arg-type]
            response=response,
            y=y,
            x=x.to_numpy(float).reshape(len(ids), x.shape[1]),
            names=distinct(list(map(str, x.columns))),
            lags=(lag,),
            errors=(SpatialTerm.of("lambda", w2, ids, case_weights, [lag]),),
            options=options,
            case_weights=np.ones(len(ids)) if case_weights is None else case_weights,
            instruments=matrices[-2].to_numpy(float)[:, 1:] if outside else np.zeros((len(ids), 0)),
            kernel=extras.bartlett_kernel(areas.loc[ids], options.cutoff)
            if options.cutoff
            else None,
        )
        return replace(problem, endogenous=problem._columns_using(options.instruments))

    def _columns_using(self, names: Iterable[str]) -> tuple[int, ...]:
        """The columns of x for some terms or variables, and for all else that is made from them."""
        spec, found = self.specs[1], set[int]()
        for name in names:
            made = [
                j
                for term, columns in spec.term_indices.items()
                if name in map(str, term.factors)
                or name in Side.of("", [term], list(self.kinds)).columns
                for j in columns
            ]
            found.update(made or self.columns_of(name))
        return tuple(sorted(found))

    @property
    def formula(self) -> str:
        """The formula as it was written."""
        return self.sides[0].text

    @property
    def n(self) -> int:
        """The number of areas in the model."""
        return len(self.y)

    @property
    def w(self) -> Links:
        """W1: the weights that lag covariates, and that maps and tests of residuals use."""
        return self.lags[0].links

    @property
    def ids(self) -> pd.Index:
        """The areas in the model."""
        return self.w.ids

    @property
    def covariates(self) -> list[int]:
        """The columns of x, but for the intercept."""
        return [j for j, name in enumerate(self.names) if name != INTERCEPT]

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

    def with_response(self, y: np.ndarray) -> "Problem":
        """The same problem for other values of y."""
        return replace(self, y=y)

    def unburdened(self) -> "Problem":
        """The same problem with no geometry and no determinants, light enough to send to workers."""
        terms = unburdened([*self.lags, *self.errors])
        lags, errors = terms[: len(self.lags)], terms[len(self.lags) :]
        return replace(
            self, areas=self.areas.iloc[:0], lags=tuple(lags), errors=tuple(errors), cache={}
        )

    def release(self) -> None:
        """Free the memory of the factorizations."""
        for term in (*self.lags, *self.errors):
            term.filter.release()
            term.scaled.release()

    def describe_weights(self) -> dict[str, str]:
        """The `weights` in words, and the `error_weights` if they differ."""
        described = {"weights": self.w.description}
        if self.errors[0].links is not self.w:
            described["error_weights"] = self.errors[0].links.description
        return described


def _on_the_map(areas: pd.DataFrame, weights: list[Links]) -> pd.DataFrame:
    placed = np.all([w.on_the_map(areas.index) for w in weights], axis=0)
    if placed.all():
        return areas
    rows = areas.index[~placed]
    warn(f"Left out {count(len(rows), 'row')} with no geometry: {name_some(rows)}.", DataWarning)
    return areas[placed]
