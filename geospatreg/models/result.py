"""What the result of every kind of model can do, written once against its `Answers`."""

from dataclasses import dataclass

import pandas as pd

from geospatreg._messages import check_option, check_share, collect_warnings
from geospatreg._render import Result, Text, plain
from geospatreg._types import Axes, Json
from geospatreg._version import FORMAT_VERSION, SEED
from geospatreg.autocorrelation.permutation import as_seed
from geospatreg.autocorrelation.result import TestResult
from geospatreg.errors import DataError
from geospatreg.io.tables.field_names import attach_fields
from geospatreg.io.writing.output import Output
from geospatreg.io.writing.write import Target, check_target, write_output
from geospatreg.maps.basemap import Basemap
from geospatreg.maps.charts import effect_chart
from geospatreg.maps.styled_layer import styled_output
from geospatreg.models.answers import Answers, ByArea, picture_of
from geospatreg.models.effects.residual_fields import extra_styles
from geospatreg.models.summary import summary_of
from geospatreg.models.variables import At, effect_curve, effects_by_variable


@dataclass(frozen=True, eq=False, repr=False)
class ModelResult(Result):
    """A fitted model, with statsmodels' names. `warnings` keeps what was said while fitting.

    Values by area cover every row of the layer, and are null for rows that were left out.
    """

    _fitted: Answers
    warnings: tuple[str, ...] = ()

    @property
    def model(self) -> str:
        """The model's name."""
        return self._fitted.model

    @property
    def formula(self) -> str:
        """The formula."""
        return self._fitted.problem.formula

    @property
    def nobs(self) -> int:
        """The number of areas that give a y."""
        return self._fitted.nobs

    def table(self) -> pd.DataFrame:
        """By term: `estimate`, `se`, `z` (or t), `p_value`, and the 95% `lower` and `upper`."""
        return self._fitted.estimates()

    @property
    def params(self) -> pd.Series:
        """The formula's terms, any lagged terms, and the spatial parameters."""
        return _column(self._fitted, "estimate")

    @property
    def bse(self) -> pd.Series:
        """Standard errors."""
        return _column(self._fitted, "se")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values. From a posterior, they are twice the chance of the other sign."""
        return _column(self._fitted, "p_value")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The `lower` and `upper` limits of 1 - alpha intervals."""
        check_share("alpha", alpha)
        return self._fitted.estimates(alpha)[["lower", "upper"]].rename_axis(None)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the coefficients."""
        return self._fitted.coefficient_covariance()

    def effects(self, at: At | None = None) -> pd.DataFrame:
        """By variable and kind: the mean change in the response for one more unit, with 95% limits.

        A variable is followed through every term that holds it, by its slope in each area. A class
        is compared with the base class. `at`, such as {"rooms": [5, 7]}, fixes some variables in
        all areas, and adds a level to the index for each.
        """
        return effects_by_variable(self._fitted, at)

    def plot_effects(self, variable: str, by: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw a variable's total effect over its range, or by another's, and return the axes."""
        curve, source = (
            effect_curve(self._fitted, variable, by),
            self._fitted.problem.x_encoder.source,
        )
        lines = {
            str(name): table.droplevel(0) for name, table in curve.groupby(level=0, sort=False)
        }
        title = f"Effect of {variable} on {self._fitted.problem.response}, with its 95% band"
        return effect_chart(lines, source[by or variable], title, "Effect in all", ax)

    def influence(self) -> pd.DataFrame:
        """By area: `leverage`, `cook`, and the change in each coefficient without that area."""
        if (table := self._fitted.influence()) is None:
            raise DataError(
                f"This {self.model} fit has no measures of influence. They need a fit by least "
                "squares or likelihood, with standard errors."
            )
        return table

    def diagnostics(self) -> dict[str, TestResult]:
        """The tests that are valid for this model, by name."""
        return dict(self._fitted.tests)

    @property
    def fittedvalues(self) -> pd.Series:
        """The prediction given what was observed around each area."""
        return self._fitted.by_area.observations["fitted"].copy()

    @property
    def resid(self) -> pd.Series:
        """y less `fittedvalues`."""
        return self._fitted.by_area.observations["resid"].copy()

    def _layer_fields(self, seed: int, extra: pd.DataFrame | None) -> pd.DataFrame:
        table = self._fitted.by_area.all_fields(seed)
        return table if extra is None else table.join(extra, rsuffix="_1")

    def to_layer(
        self, *, seed: int | None = SEED, extra: pd.DataFrame | None = None
    ) -> pd.DataFrame:
        """Every row and column of the layer, with the model's fields and any `extra` ones."""
        areas = self._fitted.problem.areas.copy()
        return attach_fields(areas, self._layer_fields(as_seed(seed), extra))[0]

    def save(
        self,
        path: Target,
        *,
        layer: str | None = None,
        overwrite: bool = False,
        seed: int | None = SEED,
        extra: pd.DataFrame | None = None,
    ) -> None:
        """Write `to_layer()`. A GeoPackage or shapefile opens styled in QGIS."""
        check_target(path, layer, overwrite)
        seed = as_seed(seed)
        output = layer_of(
            self._fitted, self._fitted.by_area, self._layer_fields(seed, extra), {"seed": seed}
        )
        write_output(output, path, layer=layer, overwrite=overwrite)

    def plot(
        self, field: str | None = None, ax: Axes | None = None, *, seed: int | None = SEED
    ) -> Axes:
        """Map one of the layer's fields, by default its first style's, and return the axes."""
        by_area, shown = self._fitted.by_area, self._fitted.problem.shown
        field = by_area.styled[0] if field is None else field
        check_option("field", field, by_area.meanings)
        fields = by_area.fields if field in by_area.fields else by_area.all_fields(as_seed(seed))
        picture = picture_of(self._fitted, fields[field])
        return picture.draw(Basemap(shown), shown.index, None if ax is None else [ax])[0]

    def to_dict(self) -> Json:
        """Estimates, measures of fit, diagnostics, effects and warnings."""
        fitted = self._fitted
        about, effects = fitted.description, fitted.effects
        return plain(
            {
                "format_version": FORMAT_VERSION,
                **about.record,
                **numbers_of(fitted),
                "pvalues": self.pvalues,
                "conf_int": self.conf_int().to_dict("index"),
                **fitted.details(),
                "diagnostics": fitted.tests,
                effects.key: effects.usual.to_dict("index") if effects.adds else {},
                "cannot_vary_alone": effects.tied,
                "effects": self.effects().reset_index() if effects.tied else [],
                "warnings": self.warnings,
            }
        )

    def summary(self, *, warnings: bool = True) -> Text:
        """The estimates, effects and diagnostics as text, and last any `warnings`."""
        return summary_of(self._fitted, self.warnings if warnings else ())


def answers_of(result: ModelResult) -> Answers:
    """The inner value of a result."""
    if not isinstance(result, ModelResult):
        raise DataError("Pass the results of fit().")
    return result._fitted


def _column(fitted: Answers, name: str) -> pd.Series:
    return fitted.estimates()[name].rename(None).rename_axis(None)


def measures_of(fitted: Answers) -> dict[str, float]:
    """The measures of fit by key, each followed by any standard error."""
    found = {}
    for measure in fitted.measures:
        found[measure.key] = measure.value
        if measure.se is not None:
            found[f"{measure.key}_se"] = measure.se
    return found | {"nobs": fitted.nobs}


def numbers_of(fitted: Answers) -> Json:
    """`params`, `bse` and the measures of fit."""
    return {"params": _column(fitted, "estimate"), "bse": _column(fitted, "se")} | measures_of(
        fitted
    )


def layer_of(fitted: Answers, by_area: ByArea, fields: pd.DataFrame, metadata: Json) -> Output:
    """The layer with these fields, styled, and a record of how it was made."""
    themes = {name: by_area.theme(fields[name]) for name in by_area.styled}
    styles = {name: (theme.name, theme.classes) for name, theme in themes.items()}
    with collect_warnings(silent=True):  # nobody asked for these styles' number of classes
        styles |= {name: how for name, how in extra_styles(fields).items() if name not in styles}
    record = {key: value for key, value in fitted.description.record.items() if value}
    return styled_output(fitted.problem.areas, fields, styles, record | metadata)
