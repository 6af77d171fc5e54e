"""What every model of one panel shares: its cells, its weights and its transformation."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
import pandas as pd

from geospatreg._messages import count, name_some, warn
from geospatreg._naming import AreaNames, name_areas, naming
from geospatreg.errors import DataError, DataWarning, ModelWarning
from geospatreg.linalg.columns import independent
from geospatreg.models.specification import other_columns
from geospatreg.models.specification.assembly import (
    Values,
    described,
    formula_values,
    links_for,
    on_the_map,
)
from geospatreg.models.specification.changes import Change
from geospatreg.models.specification.family import LAG
from geospatreg.models.specification.formula import parse, response_name
from geospatreg.models.specification.layout import Layout, period_text
from geospatreg.models.specification.options import Options
from geospatreg.models.specification.problem import INTERCEPT, Problem
from geospatreg.models.specification.request import Request
from geospatreg.models.specification.rows import distinct
from geospatreg.models.specification.terms import SpatialTerm
from geospatreg.panels.within import Within


@dataclass(frozen=True, eq=False, kw_only=True)
class PanelProblem(Problem):
    """Its rows are cells: the first area in every period, and then the next. `ids` are the areas.

    A cell is `modelled` if it has its covariates. The others have stand-ins for them, and no y.
    """

    layout: Layout
    within: Within

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of areas and periods."""
        return len(self.ids), self.within.periods

    @property
    def extent(self) -> str:
        gaps = f", with {self.n - self.nobs:,} gaps" if self.has_gaps else ""
        return f"{count(len(self.ids), 'area')} in {self.within.periods} periods{gaps}"

    @cached_property
    def row_ids(self) -> pd.Index:
        names = [self.ids.name or "area", self.options.time or "period"]
        return pd.MultiIndex.from_product([self.ids, self.layout.periods], names=names)

    def rows_of(self, label: object) -> np.ndarray:
        size = self.within.periods
        return self.ids.get_loc(label) * size + np.arange(size)

    @property
    def has_buffer(self) -> bool:
        return False

    @property
    def response_by_area(self) -> pd.Series:
        """The mean of y over the periods."""
        return pd.Series(self.one_map.y, self.ids, name=f"mean {self.response}")

    def on_observed(self, term: SpatialTerm) -> SpatialTerm:
        return term

    @cached_property
    def one_map(self) -> Problem:
        """The areas' means, as a cross-section. Impacts are worked out on this."""
        n, own = len(self.ids), {field.name: getattr(self, field.name) for field in fields(Problem)}
        means = {
            "y": np.nanmean(self.y.reshape(self.shape), axis=1),
            "x": self.x.reshape(*self.shape, -1).mean(axis=1),
            "modelled": np.ones(n, bool),
        }
        return Problem(**own | means)

    def folded(self, change: Change) -> Change:
        """A change in the cells, as the change in the areas that has the same mean effects."""
        moves = (change.moves * change.applies[:, None]).reshape(*self.shape, -1)
        cells, n = change.applies.sum(), len(self.ids)
        if not np.ptp(change.moves[change.applies], axis=0).any():
            return replace(
                change, moves=change.moves[change.applies][[0] * n], applies=np.ones(n, bool)
            )
        return replace(change, moves=moves.sum(axis=1) * n / cells, applies=np.ones(n, bool))


@dataclass(frozen=True, eq=False)
class PanelRequest(Request):
    """Its `areas` have one row each, and the `layout` has their cells."""

    layout: Layout

    def problem(self, model: str = LAG.name, *, with_response: bool = True) -> PanelProblem:
        w1 = links_for(self.w, self.areas)  # type: ignore[arg-type]  # one set, as was checked
        w2 = w1 if self.error_weights is None else links_for(self.error_weights, self.areas)  # type: ignore[arg-type]
        with naming(self.areas, w1):
            layout = self.layout.of_areas(on_the_map(self.areas, [w1, w2]).index)
            layout, values, y = _usable(self.formula, layout, self.options, with_response)
        ids, modelled = layout.areas.index, np.isin(np.arange(len(y)), values.ids, kind="table")
        rho = SpatialTerm.of("rho", w1, ids, None, [])
        lam = SpatialTerm.of("lambda", w2, ids, None, [rho])
        fixed, size = self.options.fixed or "both", len(layout.periods)
        within = Within.of(fixed, size, [rho.links.matrix, lam.links.matrix])
        x = _with_stand_ins(values.x, modelled.reshape(-1, size))
        names = distinct(list(map(str, values.x_encoder.spec.column_names)))
        problem = PanelProblem(
            areas=self.areas.copy(),
            y_encoder=values.y_encoder,
            x_encoder=values.x_encoder,
            response=response_name(self.formula, values.y_encoder.side),
            y=y,
            x=x.reshape(len(y), -1),
            names=names,
            base=rho,
            lags=(rho,),
            errors=(lam,),
            options=self.options,
            case_weights=np.ones(len(ids)),
            instruments=np.zeros((len(y), 0)),
            modelled=modelled,
            described=described({"": w1}, {"": w2}, rho.links is lam.links),
            outside=ids[:0],
            lack_covariates=ids[:0],
            groups=_groups(layout.areas, self.options),
            layout=layout,
            within=within,
        )
        return replace(problem, absorbed=_absorbed(problem) if with_response else ())


def _groups(areas: pd.DataFrame, options: Options) -> np.ndarray | None:
    if options.cluster is None or (
        isinstance(options.cluster, str) and options.cluster == options.unit
    ):
        return None
    if options.time and isinstance(options.cluster, str) and options.cluster not in areas.columns:
        raise DataError(
            f"{options.cluster!r} is not a column that stays the same for each area. In a panel, "
            "cluster by a column that groups whole areas, or leave `cluster` out."
        )
    return other_columns.groups(options.cluster, areas)


def _usable(
    formula: str, layout: Layout, options: Options, with_response: bool
) -> tuple[Layout, Values, np.ndarray]:
    """The areas that can be fitted, the formula's values in their cells, and y with its gaps."""
    cells, size = layout.cells, len(layout.periods)
    left, right = parse(formula, list(cells.columns))
    for side in (left, right) if with_response else (right,):
        side.check_columns(cells)
    kind, labels = AreaNames.of(layout.areas).each(layout.areas.index)
    is_whole = cells[right.columns].notna().all(axis=1)
    if not is_whole.any():
        raise DataError(
            "No area has all its covariates in any period. Check the formula's columns."
        )
    with naming(AreaNames(kind, np.repeat(np.array(labels, object), size))):
        rows = cells if is_whole.all() else cells[is_whole]
        values = formula_values(
            formula, rows, Options(missing="keep" if with_response else "drop"), LAG, with_response
        )
    y = np.full(len(cells), np.nan)
    y[values.ids] = values.y
    gaps, ids = np.isnan(y).reshape(-1, size), layout.areas.index
    if gaps.any() and options.missing == "raise":
        raise DataError(
            f"There are gaps in {name_areas(ids[gaps.any(axis=1)])}. Fill them, or pass "
            "missing='keep'."
        )
    if empty := [
        period_text(p) for p, lacks in zip(layout.periods, gaps.all(axis=0), strict=True) if lacks
    ]:
        raise DataError(
            f"No area has y and every covariate in {name_some(empty)}. Leave that period out."
        )
    is_dropped = gaps.any(axis=1) if options.missing == "drop" else gaps.all(axis=1)
    if is_dropped.any():
        if (~is_dropped).sum() < 3:
            raise DataError(
                "Too few areas have every period. Pass missing='keep' (--missing keep)."
            )
        why = (
            "a gap. That biases a spatial model; missing='keep' does not"
            if options.missing == "drop"
            else "no usable period"
        )
        warn(
            f"Left out {count(int(is_dropped.sum()), 'area')} ({name_areas(ids[is_dropped])}) with "
            f"{why}.",
            DataWarning,
        )
        return _usable(formula, layout.of_areas(ids[~is_dropped]), options, with_response)
    if lacking := len(cells) - len(values.ids):
        warn(
            f"Covariates are missing in {lacking:,} of {len(cells):,} areas and periods. There, y "
            "counts as missing too, and the covariates are filled from the area's mean and the "
            "period's, for the neighbors' sake.",
            DataWarning,
        )
    return layout, values, y


def _with_stand_ins(known: np.ndarray, has: np.ndarray) -> np.ndarray:
    """Values (areas, periods, columns). A gap gets the fit of an area's and a period's effect."""
    if has.all():
        return known.reshape(*has.shape, -1)
    x = np.zeros((*has.shape, known.shape[1]))
    x[has] = known
    shares = has / has.sum(axis=1, keepdims=True)
    means = np.einsum("it,itj->ij", shares, x)
    products = np.diag(has.sum(axis=0)) - has.T @ shares
    of_periods = np.linalg.pinv(products, 1e-10) @ (x.sum(axis=0) - has.T @ means)
    return np.where(has[:, :, None], x, (means - shares @ of_periods)[:, None] + of_periods)


def filled(values: np.ndarray) -> np.ndarray:
    """The same for one array (areas, periods) with NaN in its gaps."""
    has = ~np.isnan(values)
    return _with_stand_ins(values[has][:, None], has)[:, :, 0]


def _absorbed(problem: PanelProblem) -> tuple[int, ...]:
    """The columns of x that the fixed effects leave nothing of, given the columns before them."""
    left = problem.within(problem.x.reshape(*problem.shape, -1)).reshape(problem.x.shape)
    products = left.T @ left
    is_gone = products.diagonal() <= 1e-22 * np.einsum("ij,ij->j", problem.x, problem.x)
    rest, sizes = np.flatnonzero(~is_gone), np.sqrt(products.diagonal()[~is_gone])
    if (
        len(rest)
        and np.linalg.eigvalsh(products[np.ix_(rest, rest)] / np.outer(sizes, sizes))[0] < 1e-10
    ):
        is_gone[rest] = True
        is_gone[rest[independent(left[:, :0], left[:, rest])]] = False
    if names := [
        problem.names[j] for j in np.flatnonzero(is_gone) if problem.names[j] != INTERCEPT
    ]:
        fixed = problem.options.fixed or "both"
        causes = {"area": "never changes", "time": "is the same in every area"}
        cause = causes.get(fixed, " or ".join(causes.values()))
        warn(
            f"Left out {name_some(names, 8)}. The fixed effects absorb a term that {cause}, or "
            "that adds only so much to the other terms.",
            ModelWarning,
        )
    return tuple(np.flatnonzero(is_gone).tolist())
