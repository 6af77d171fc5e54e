"""The result of fitting a model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from geospatreg._messages import check_option
from geospatreg._progress import progress
from geospatreg._render import Result, Text, plain
from geospatreg._version import FORMAT_VERSION, SEED
from geospatreg.autocorrelation.permutation import Inference, as_seed
from geospatreg.autocorrelation.result import TestResult
from geospatreg.errors import DataError
from geospatreg.io.fields import attach_fields
from geospatreg.io.geopackage import Output
from geospatreg.io.paths import PathLike
from geospatreg.io.write import check_layer_output, write_output
from geospatreg.maps.basemap import Basemap
from geospatreg.maps.choropleth import draw_map
from geospatreg.maps.layers import styled_output
from geospatreg.models import diagnostics, fields, impacts, prediction
from geospatreg.models.design import Problem
from geospatreg.models.estimate import Estimate
from geospatreg.models.summary import fit_text
from geospatreg.weights.core import as_links
from geospatreg.weights.matching import match


def _squared_correlation(y: np.ndarray, prediction: np.ndarray) -> float:
    if np.ptp(prediction) <= 1e-9 * np.ptp(y) + 1e-13 * np.abs(y).max():
        return 0.0
    return float(np.corrcoef(y, prediction)[0, 1] ** 2)


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """A fitted model, with statsmodels' names. `warnings` keeps what was said while fitting.

    Values by area cover every row of the layer, and are null for rows that were left out.
    """

    _estimate: Estimate
    warnings: tuple[str, ...] = ()

    @property
    def _problem(self) -> Problem:
        return self._estimate.design.problem

    @property
    def model(self) -> str:
        """The model's name."""
        return self._estimate.design.model

    @property
    def method(self) -> str:
        """How it was fitted: "ml" or "ols"."""
        return self._estimate.method

    @property
    def formula(self) -> str:
        """The formula."""
        return self._problem.formula

    @property
    def nobs(self) -> int:
        """The number of areas used."""
        return len(self._problem.y)

    def _by_parameter(self, values: np.ndarray) -> pd.Series:
        return pd.Series(values, pd.Index(self._estimate.design.parameters, dtype=object))

    @property
    def params(self) -> pd.Series:
        """The formula's terms, lagged terms, rho and lambda."""
        return self._by_parameter(self._estimate.params)

    @property
    def bse(self) -> pd.Series:
        """Standard errors, from the expected information."""
        return self._by_parameter(np.sqrt(self._estimate.cov.diagonal()[:-1]))

    @property
    def tvalues(self) -> pd.Series:
        """Estimates over their standard errors."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values: normal for maximum likelihood, Student's t for least squares."""
        return self._by_parameter(self._estimate.p_values(self.tvalues.to_numpy()))

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The `lower` and `upper` limits of 1 - alpha intervals."""
        if not 0 < alpha < 1:
            raise DataError(f"`alpha` must be between 0 and 1, not {alpha!r}.")
        reach = self._estimate.critical_value(alpha) * self.bse
        return pd.DataFrame({"lower": self.params - reach, "upper": self.params + reach})

    def cov_params(self, *, sigma2: bool = False) -> pd.DataFrame:
        """The covariance of `params`, with a last row and column for sigma2 if asked."""
        names = self._estimate.design.parameters + ["sigma2"] * sigma2
        return pd.DataFrame(self._estimate.cov[: len(names), : len(names)].copy(), names, names)

    @property
    def sigma2(self) -> float:
        """The innovations' variance: over n for maximum likelihood, n - k for least squares."""
        return float(self._estimate.sigma2)

    @property
    def sigma2_se(self) -> float:
        """The standard error of `sigma2`."""
        return math.sqrt(self._estimate.cov[-1, -1])

    @property
    def llf(self) -> float:
        """The log-likelihood. The least-squares lag model has none."""
        return float(self._estimate.llf)

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting sigma2 as R does."""
        return 2 * len(self._estimate.cov) - 2 * self.llf

    @property
    def bic(self) -> float:
        """Schwarz's criterion, counting sigma2 as R does."""
        return math.log(self.nobs) * len(self._estimate.cov) - 2 * self.llf

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """The interval in which each spatial parameter can lie."""
        named = zip(("rho", "lambda"), self._problem.filters, strict=True)
        return {name: f.bounds for name, f in named if name in self._estimate.design.parameters}

    @property
    def second_peak(self) -> dict[str, float] | None:
        """`rho`, `lambda` and `llf` at the likelihood's next highest peak, if it has one."""
        return self._estimate.second_peak and dict(self._estimate.second_peak)

    @property
    def exact(self) -> bool:
        """False only if a trace in the standard errors had to be estimated."""
        return self._estimate.exact

    @cached_property
    def _fields(self) -> pd.DataFrame:
        return fields.residual_fields(self._estimate)

    def _by_area(self, values: Any) -> Any:
        return values.reindex(self._problem.areas.index).copy()

    @property
    def fittedvalues(self) -> pd.Series:
        """The prediction given the neighbors' observed values."""
        return self._by_area(self._fields["fitted"])

    @property
    def resid(self) -> pd.Series:
        """y less `fittedvalues`: the innovation, which should show no pattern."""
        return self._by_area(self._fields["resid"])

    @property
    def pseudo_r2(self) -> float:
        """The squared correlation of y with `fittedvalues`: Doreian's FIT for the lag model."""
        return _squared_correlation(self._problem.y, self._fields["fitted"].to_numpy())

    @property
    def pseudo_r2_trend(self) -> float:
        """The squared correlation of y with the trend: Doreian's FIT for the error model."""
        return _squared_correlation(self._problem.y, self._fields["trend"].to_numpy())

    def table(self) -> pd.DataFrame:
        """By term: `estimate`, `se`, `z` (t for least squares), `p_value`, `lower`, `upper`."""
        columns = {
            "estimate": self.params,
            "se": self.bse,
            "z": self.tvalues,
            "p_value": self.pvalues,
        }
        return pd.DataFrame(columns).join(self.conf_int()).rename_axis("term")

    @cached_property
    def _tests(self) -> dict[str, TestResult]:
        return self._diagnose(self._problem.w2, 0, SEED)

    def _diagnose(self, w2: Any, permutations: int, seed: int | None) -> dict[str, TestResult]:
        inference = Inference.of("two-sided", permutations, seed)
        with progress(f"Testing the {self.model} model"):
            return diagnostics.diagnose(self._estimate, w2, inference)

    def diagnostics(
        self, *, error_weights: Any = None, permutations: int = 0, seed: int | None = SEED
    ) -> dict[str, TestResult]:
        """The tests that are valid for this model, by name.

        `error_weights` looks for error dependence along other weights than the fit's.
        `permutations` adds a permutation p-value to Moran's I of least-squares residuals.
        """
        if error_weights is None and not permutations:
            return dict(self._tests)
        w2 = (
            self._problem.w2
            if error_weights is None
            else match(as_links(error_weights), self._problem.areas)
        )
        return self._diagnose(w2.subset(self._problem.w1.ids), permutations, seed)

    def wald(self, *restrictions: str | Sequence[str]) -> TestResult:
        """Test restrictions jointly. Each is a name, whose value is zero, or an equation.

        For example `wald("C(zone)")`, `wald("rho", "lambda")` or `wald("a = 2 * b")`.
        """
        texts = [
            t for given in restrictions for t in ([given] if isinstance(given, str) else given)
        ]
        return diagnostics.wald(self._estimate, texts)

    @cached_property
    def _impacts(self) -> pd.DataFrame:
        return impacts.average(self._estimate)

    def impacts(self) -> pd.DataFrame:
        """By term, the mean `direct`, `indirect` and `total` effect, each with `_se` and `_p`."""
        return self._impacts.copy()

    def local_impacts(self, term: str | None = None) -> pd.DataFrame:
        """By area, a term's own effect (`direct`) and its spillover `received` and `sent`.

        With no term, there are three columns for each: `rooms_direct` and so on.
        """
        return self._by_area(impacts.local(self._estimate, term))

    def ripple(self, area: Any, term: str, change: float = 1.0) -> pd.Series:
        """How y moves in every area when a term changes in the one with this ID."""
        effects = impacts.ripple(self._estimate, area, term, change)
        return self._by_area(pd.Series(effects, self._problem.w1.ids, name="effect"))

    def predict(self, areas: pd.DataFrame | None = None, *, kind: str = "trend") -> pd.Series:
        """Predict from the layer's covariates, or from those of a changed copy of it.

        "trend" uses the covariates alone, and suits a what-if map. "neighbors" also uses the
        observed y, and gives areas whose y is missing their conditional mean. Areas that
        `areas` leaves out keep their own values, and still act as neighbors.
        """
        return prediction.predict(
            self._estimate, self._problem.areas if areas is None else areas, kind
        )

    def _all_fields(self, seed: int | None) -> pd.DataFrame:
        local = fields.local_fields(self._estimate, self._fields["resid"].to_numpy(), seed)
        return self._by_area(pd.concat([self._fields, local], axis=1))

    def _provenance(self, seed: int) -> dict[str, Any]:
        about = {"model": self.model, "method": self.method, "formula": self.formula, "seed": seed}
        return about | self._problem.describe_weights()

    def _output(self, table: pd.DataFrame, metadata: dict[str, Any]) -> Output:
        return styled_output(self._problem.areas, table, fields.field_styles(table), metadata)

    def to_layer(self, *, seed: int | None = SEED) -> Any:
        """Every row and column of the layer, with the residual fields added."""
        return attach_fields(self._problem.areas.copy(), self._all_fields(seed))[0]

    def save(
        self,
        path: PathLike,
        *,
        layer: str | None = None,
        overwrite: bool = False,
        seed: int | None = SEED,
    ) -> None:
        """Write `to_layer()`. A GeoPackage or shapefile opens styled in QGIS."""
        check_layer_output(path, overwrite)
        seed = as_seed(seed)
        output = self._output(self._all_fields(seed), self._provenance(seed))
        write_output(output, path, layer=layer, overwrite=overwrite)

    def plot(self, field: str = "std_resid", ax: Any = None, *, seed: int | None = SEED) -> Any:
        """Map one of the residual fields, and return the axes."""
        check_option("field", field, fields.MEANINGS)
        basemap = Basemap(self._problem.areas)
        values = (
            self._by_area(self._fields[field])
            if field in self._fields
            else self._all_fields(seed)[field]
        )
        return self._draw(basemap, values, ax)

    def _draw(self, basemap: Basemap, values: pd.Series, ax: Any) -> Any:
        title = f"{fields.MEANINGS[str(values.name)]}: {self.model} model\n{self.formula}"
        legend = {"std_resid": "Residual", "lisa_class": "Cluster"}.get(
            str(values.name), str(values.name)
        )
        return draw_map(basemap, values, fields.field_classes(values), title, legend, ax)

    def plot_ripple(self, area: Any, term: str, change: float = 1.0, ax: Any = None) -> Any:
        """Map `ripple`, and return the axes."""
        effects, response = self.ripple(area, term, change), self._problem.response
        title = f"Effect on {response} of changing {term} by {change:g} in area {area} (starred)"
        basemap, source = Basemap(self._problem.areas), impacts.position(self._estimate, area)
        ax = draw_map(basemap, effects, fields.ripple_classes(effects), title, "Effect", ax)
        center = basemap.centers[effects.index.get_loc(self._problem.w1.ids[source])]
        ax.scatter(*center, 45, "white", marker="*", edgecolors="black", linewidths=0.6, zorder=3)
        return ax

    @property
    def _has_impacts(self) -> bool:
        design, rho = self._estimate.design, self._estimate.rho
        return bool(design.lagged or design.family.lag) and (
            not rho or self._problem.filters[0].room(rho) > 0
        )

    def to_dict(self) -> dict[str, Any]:
        """Estimates, measures of fit, diagnostics, impacts and warnings."""
        names = [
            "model",
            "method",
            "formula",
            "nobs",
            "params",
            "bse",
            "pvalues",
            "sigma2",
            "sigma2_se",
        ]
        names += [
            "llf",
            "aic",
            "bic",
            "pseudo_r2",
            "pseudo_r2_trend",
            "bounds",
            "second_peak",
            "exact",
        ]
        return plain(
            {
                "format_version": FORMAT_VERSION,
                **{name: getattr(self, name) for name in names},
                **self._problem.describe_weights(),
                "diagnostics": self._tests,
                "impacts": self._impacts.to_dict("index") if self._has_impacts else {},
                "warnings": self.warnings,
            }
        )

    def summary(self) -> Text:
        """The estimates, impacts and diagnostics as text."""
        return fit_text(self)
