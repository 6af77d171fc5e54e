"""The five questions that every fitted model answers.

They are its estimates, its measures of fit, its diagnostics, its effects, and its values by area.
The summary, the regression table, the layer, the JSON and the report are written against these.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
import pandas as pd

from geospatreg._types import Json
from geospatreg.autocorrelation.result import Tests
from geospatreg.maps.themes import Picture, Theme
from geospatreg.models.effects.impacts import rows_of
from geospatreg.models.inference.covariance import Covariance
from geospatreg.models.specification.changes import Change
from geospatreg.models.specification.problem import Problem
from geospatreg.models.specification.scales import Outcome

LIMITS = ["estimate", "lower", "upper"]


@dataclass(frozen=True, kw_only=True)
class Description:
    """What was fitted.

    `label` heads its column in a table, and `heading` begins its summary. `meaning` completes "Use
    the ... model:". The sentences are on its `options`, its `method`, the `symbols` in its table,
    and any `cautions`. `record` goes into the layer's metadata and the JSON.
    """

    label: str
    heading: Sequence[str]
    meaning: str
    record: Json
    options: Sequence[str] = ()
    method: Sequence[str] = ()
    symbols: Sequence[str] = ()
    cautions: Sequence[str] = ()
    ratio_name: str = "z"


@dataclass(frozen=True)
class Measure:
    """A measure of fit. `key` is its name in the JSON. With no `layout` it gets four figures."""

    key: str
    label: str
    value: float
    layout: str = ""
    se: float | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Effects:
    """`by_column` has each covariate's `estimate`, `se`, `p_value` and 95% limits, by kind.

    `usual` is the table that such a model is known for, with its `key` in files and a `note` on how
    to read it. It is shown if it `adds` to the coefficients. The `tied` columns cannot vary alone.
    """

    outcome: Outcome
    by_column: pd.DataFrame
    key: str
    usual: pd.DataFrame
    note: str
    adds: bool
    tied: Sequence[str]


@dataclass(frozen=True, eq=False, kw_only=True)
class Section:
    """What is special to a model: `findings`, then `pictures` with their notes, and a table.

    Of the findings, the `headlines` belong to the answer. The `pointers` say where to look.
    """

    title: str
    findings: Sequence[str]
    headlines: Sequence[str] = ()
    pointers: Sequence[str] = ()
    pictures: Sequence[tuple[Picture, str]] = ()
    table_title: str = ""
    table: Sequence[Sequence[str]] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class ByArea:
    """The `fields` of the result layer, for every row, and how to show them.

    `meanings` names each field that can be mapped. Those that are `styled` get a GIS style, the
    default first, and the report's map offers those that are `explored`. `permuted` gives further
    fields, from a seed and a number of permutations. A field in `claims` is the chance of its key.

    A panel has `cells` with its residuals by area and period. Each of its `series` has a field for
    each of the `periods`. The field `residual` stands for them all on one map.
    """

    fields: pd.DataFrame
    observed: pd.Series
    meanings: Mapping[str, str]
    theme: Callable[[pd.Series], Theme]
    styled: Sequence[str]
    explored: Sequence[str]
    permuted: Callable[[int, int | None], pd.DataFrame] | None = None
    claims: Mapping[str, str] = field(default_factory=dict)
    residual: str = "std_resid"
    cells: pd.DataFrame | None = None
    periods: Sequence[str] = ()
    series: Sequence[Sequence[str]] = ()

    @property
    def observations(self) -> pd.DataFrame:
        """`fitted`, `resid` and `std_resid`, for each value of y."""
        return self.fields if self.cells is None else self.cells

    def all_fields(self, seed: int, permutations: int | None = None) -> pd.DataFrame:
        """Every field of the result layer."""
        return self.fields.join(self.permuted(seed, permutations)) if self.permuted else self.fields


class Answers(Protocol):
    """A fitted model. A class that inherits from this gets the defaults at the end."""

    @property
    def problem(self) -> Problem:
        """The data and the weights."""

    @property
    def model(self) -> str:
        """Its name."""

    @property
    def description(self) -> Description:
        """What was fitted."""

    def estimates(self, alpha: float = 0.05) -> pd.DataFrame:
        """By term: `estimate`, `se`, `z`, `p_value`, and the 1 - alpha `lower` and `upper`."""

    @property
    def measures(self) -> Sequence[Measure]:
        """How well it fits."""

    @property
    def tests(self) -> Tests:
        """Its diagnostics, by name."""

    @property
    def effects(self) -> Effects:
        """What each covariate goes with."""

    def effects_of(self, changes: Sequence[Change]) -> pd.DataFrame:
        """The same for any changes, by their names. The default is for no spillover."""
        table, covariance = self.estimates(), self.coefficient_covariance().to_numpy()
        loadings = np.zeros((len(changes), len(covariance)))
        for row, change in zip(loadings, changes, strict=True):
            row[change.columns] = change.moves[change.applies].mean(axis=0)
        values = loadings @ table["estimate"].to_numpy()[: len(covariance)]
        errors = np.sqrt(np.sum(loadings @ covariance * loadings, axis=1))
        return without_spillover(changes, Covariance(covariance).with_limits(values, errors))

    def effects_on_response(self, changes: Sequence[Change]) -> pd.DataFrame:
        """The same in the unit of the response, where the model has a scale of its own."""
        return self.effects_of(changes)

    def coefficient_covariance(self) -> pd.DataFrame:
        """The covariance of the first of the estimates, which include every coefficient."""

    @property
    def by_area(self) -> ByArea:
        """Its values by area, with their styles."""

    @property
    def nobs(self) -> int:
        """The number of areas that give a y."""
        return self.problem.nobs

    @property
    def cov(self) -> str | None:
        """The kind of standard errors, where there is a choice."""
        return None

    @property
    def groups(self) -> int | None:
        """The number of groups that its standard errors are clustered by."""
        return None

    @property
    def simpler(self) -> "Answers | None":
        """The same model with no area effects, if those absorb its residuals."""
        return None

    @property
    def exposure(self) -> pd.Series | None:
        """The population that the response was counted in, if it is counts."""
        return None

    @property
    def prediction_of_y(self) -> str:
        """The `kind` of prediction that is of y itself, given all that was observed."""
        return "neighbors"

    def with_errors(self, cov: str) -> "Answers | None":
        """The same estimates with another kind of standard errors, if they can have them."""
        return None

    def placebos(self, draws: int, seed: int) -> np.ndarray | None:
        """The p-values of meaningless smooth covariates, each added alone, if they can be had."""
        return None

    def influence(self) -> pd.DataFrame | None:
        """By area: `leverage`, `cook`, and the change in each coefficient without it, if known."""
        return None

    def details(self) -> Json:
        """What else belongs in its JSON."""
        return {}

    def sections(self) -> Sequence[Section]:
        """What the report should show of this model in particular."""
        return ()


def without_spillover(changes: Sequence[Change], totals: pd.DataFrame) -> pd.DataFrame:
    """A row for each change and kind, from the total effects alone."""
    nothing = (0 * totals).assign(z=np.nan, p_value=np.nan)
    values = np.stack([totals, nothing, totals], axis=1).reshape(-1, totals.shape[1])
    return pd.DataFrame(values, rows_of(changes), totals.columns)


def picture_of(fitted: Answers, values: pd.Series) -> Picture:
    """The map of one of a model's fields."""
    model, theme = fitted.model, fitted.by_area.theme(values)
    name = f"residuals_{model}" if values.name == fitted.by_area.residual else str(values.name)
    title = f"{theme.title}: {model} model\n{fitted.problem.formula}"
    return Picture(name, title, theme, {theme.title: values})
