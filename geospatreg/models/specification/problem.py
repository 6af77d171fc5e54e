"""What every model of one formula shares: its arrays, on the rows that can be used, and weights."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from geospatreg._messages import count, muted, name_some
from geospatreg.errors import DataError, IslandWarning
from geospatreg.models.specification.encoder import Encoder
from geospatreg.models.specification.options import Options
from geospatreg.models.specification.sides import Side
from geospatreg.models.specification.subregions import Subregions
from geospatreg.models.specification.terms import SpatialTerm, unburdened
from geospatreg.weights.links import Links

if TYPE_CHECKING:
    from formulaic import ModelSpec

INTERCEPT = "Intercept"


@dataclass(frozen=True, eq=False)
class Problem:
    """y (n) and x (n, k) are in the order of `ids`. `names` are those of x's columns.

    The encoders evaluate the formula again on new data.
    `lags` and `errors` hold the weights that a model would use for its rhos and lambdas, and
    `base` holds W1 whole. `described` puts them in words.

    y is NaN where it is missing and the area was kept. Rows that are not `modelled` are the buffer:
    the neighbors of the study area, among those `outside` it. Their rows of every W are zero, and
    so is x for those that `lack_covariates`. With `regimes`, x repeats its columns for each,
    and `members` (n, regimes) says which a row is in. Of those columns, only the `places` are kept.

    `instruments` (n, q) stand in for the `endogenous` columns of x, and `kernel` weights pairs
    of areas for cov="hac". `groups` numbers each area's cluster. A panel's fixed effects leave the
    `absorbed` columns of x with no coefficient. `cache` keeps what does not depend on y.
    """

    areas: pd.DataFrame
    y_encoder: Encoder
    x_encoder: Encoder
    response: str
    y: np.ndarray
    x: np.ndarray
    names: tuple[str, ...]
    base: SpatialTerm
    lags: tuple[SpatialTerm, ...]
    errors: tuple[SpatialTerm, ...]
    options: Options
    case_weights: np.ndarray
    instruments: np.ndarray
    modelled: np.ndarray
    described: dict[str, str]
    outside: pd.Index
    lack_covariates: pd.Index
    regimes: Subregions | None = None
    members: np.ndarray | None = None
    endogenous: tuple[int, ...] = ()
    kernel: sparse.csr_array | None = None
    places: tuple[int, ...] = ()
    groups: np.ndarray | None = None
    absorbed: tuple[int, ...] = ()
    cache: dict[object, Any] = field(default_factory=dict)

    @cached_property
    def bases(self) -> dict[object, tuple[np.ndarray, np.ndarray]]:
        """Those of its designs, which several share. Unlike `cache`, no altered copy gets them."""
        return {}

    @property
    def formula(self) -> str:
        """The formula as it was written."""
        return self.x_encoder.side.text

    @property
    def spec(self) -> "ModelSpec":
        """How the covariates were coded, by formulaic."""
        return self.x_encoder.spec

    @cached_property
    def terms(self) -> list[Any]:
        """The term that each of the formula's columns belongs to."""
        return [term for term, columns in self.spec.term_indices.items() for _ in columns]

    @cached_property
    def _sides(self) -> list[Side]:
        """Each of the formula's columns as a side of its own."""
        sides = {term: Side.of("", [term], list(self.x_encoder.kinds)) for term in self.terms}
        return [sides[term] for term in self.terms]

    @cached_property
    def variables(self) -> list[list[str]]:
        """The layer's columns that each of the formula's columns is made from."""
        return [side.columns for side in self._sides]

    def stepped(self, variable: str) -> list[int]:
        """The formula's columns that jump as a variable moves."""
        jumps = (any(e.jumps_with(variable) for e in side.expressions) for side in self._sides)
        return [j for j, does in enumerate(jumps) if does]

    @property
    def n(self) -> int:
        """The number of areas in the model."""
        return len(self.y)

    @property
    def w(self) -> Links:
        """W1: the weights that lag covariates, and that maps and tests of residuals use."""
        return self.base.links

    @property
    def ids(self) -> pd.Index:
        """The areas in the model."""
        return self.w.ids

    @property
    def row_ids(self) -> pd.Index:
        """What each row of y is: an area or, in a panel, an area and a period."""
        return self.ids

    def rows_of(self, label: object) -> np.ndarray:
        """The rows of y that belong to an area."""
        return np.array([self.ids.get_loc(label)])

    @property
    def extent(self) -> str:
        """How much data there is, in words."""
        return count(self.nobs, "area")

    @cached_property
    def observed(self) -> np.ndarray:
        """The rows that are modelled and have a y."""
        return self.modelled & ~np.isnan(self.y)

    @property
    def nobs(self) -> int:
        """The number of areas that give a y."""
        return int(self.observed.sum())

    @property
    def response_by_area(self) -> pd.Series:
        """y, where it is observed."""
        return pd.Series(self.y, self.ids, name=self.response)[self.observed]

    @property
    def has_gaps(self) -> bool:
        """Whether some areas have no y."""
        return bool(np.isnan(self.y).any())

    @property
    def has_buffer(self) -> bool:
        """Whether some areas are only neighbors."""
        return not self.modelled.all()

    @property
    def is_partial(self) -> bool:
        """Whether it has gaps or a buffer."""
        return self.nobs < self.n

    @property
    def shown(self) -> pd.DataFrame:
        """The rows to map: all, or a study area with its buffer."""
        far = self.areas.index.isin(self.outside.difference(self.ids, sort=False))
        return self.areas[~far] if far.any() else self.areas

    def on_observed(self, term: SpatialTerm) -> SpatialTerm:
        """A term cut to the observed rows, for tests of their residuals."""
        if not self.is_partial:
            return term
        if term.links not in self.cache:
            weights = self.case_weights[self.observed]
            with muted(IslandWarning):
                ids = self.ids[self.observed]
                self.cache[term.links] = SpatialTerm.of(term.name, term.links, ids, weights, [])
        return self.cache[term.links]

    @property
    def copies(self) -> int:
        """How many times x holds the formula's columns."""
        return len(self.regimes.labels) if self.regimes else 1

    def in_every_regime(self, columns: Iterable[int]) -> list[int]:
        """The columns of x for some of the formula's."""
        wanted = set(columns)
        return [j for j in range(len(self.names)) if self.origin(j)[1] in wanted]

    def origin(self, j: int) -> tuple[int, int]:
        """The regime of a column of x, and which of the formula's columns it is."""
        return divmod(self.places[j] if self.places else j, len(self.spec.column_names))

    def support(self, j: int) -> np.ndarray:
        """The rows in which a column of x can change: the modelled ones of its regime."""
        if self.members is None:
            return self.modelled
        return self.modelled & self.members[:, self.origin(j)[0]]

    @property
    def covariates(self) -> list[int]:
        """The columns of x, but for the intercept and any that are absorbed."""
        columns = self.spec.column_names
        found = self.in_every_regime(j for j, name in enumerate(columns) if name != INTERCEPT)
        return [j for j in found if j not in self.absorbed]

    @cached_property
    def term_columns(self) -> dict[str, list[int]]:
        """The columns of x that each name stands for: a coefficient's, a term's or a variable's."""
        found = {str(term): list(columns) for term, columns in self.spec.term_indices.items()}
        for j, uses in enumerate(self.variables):
            if len(uses) == 1 and uses[0] not in map(str, self.terms):
                found.setdefault(uses[0], []).append(j)
        found.pop("1", None)
        if self.regimes:
            found |= {str(name): [j] for j, name in enumerate(self.spec.column_names)}
        found = {name: self.in_every_regime(columns) for name, columns in found.items()}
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
        """The same problem for other values of y. Gaps stay gaps."""
        return replace(self, y=np.where(np.isnan(self.y), np.nan, y))

    def unburdened(self) -> "Problem":
        """The same problem with no geometry or determinants, light enough to send to workers."""
        base, *terms = unburdened([self.base, *self.lags, *self.errors])
        return replace(
            self,
            areas=self.areas.iloc[:0],
            base=base,
            lags=tuple(terms[: len(self.lags)]),
            errors=tuple(terms[len(self.lags) :]),
            cache={},
        )

    def release(self) -> None:
        """Free the memory of the factorizations."""
        self.cache.pop("smoother", None)
        for term in (*self.lags, *self.errors):
            term.filter.release()
            term.scaled.release()
