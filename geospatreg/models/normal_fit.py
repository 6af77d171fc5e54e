"""The result of fitting a normal model."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import overload

import numpy as np
import pandas as pd

from geospatreg._messages import check_share, check_whole, warn
from geospatreg._types import Axes
from geospatreg._version import SEED
from geospatreg.autocorrelation.permutation import as_seed
from geospatreg.autocorrelation.result import TestResult
from geospatreg.errors import DataError, ModelWarning
from geospatreg.maps.basemap import Basemap
from geospatreg.maps.choropleth import draw_map
from geospatreg.models.effects import impacts, prediction, residual_fields
from geospatreg.models.fitted import Fitted
from geospatreg.models.inference.bootstrap import bootstrap
from geospatreg.models.inference.restrictions import wald
from geospatreg.models.result import ModelResult
from geospatreg.models.specification.assembly import (
    WeightsOrName,
    links_for,
)
from geospatreg.models.specification.changes import tied_names, tied_note
from geospatreg.models.specification.terms import SpatialTerm


@dataclass(frozen=True, eq=False, repr=False)
class Fit(ModelResult):
    """A fitted model of a measured response, with statsmodels' names."""

    _fitted: Fitted

    @property
    def method(self) -> str:
        """How it was fitted: "ml", "ols", "gmm" or, for the surface model, "posterior"."""
        return self._fitted.estimate.method

    @property
    def cov(self) -> str:
        """The kind of standard errors: "classical", "robust", "hac" or "cluster"."""
        return self._fitted.options.cov

    @property
    def params(self) -> pd.Series:
        """The formula's terms, lagged terms, rho and lambda. Any surface is in their `attrs`."""
        params = super().params
        params.attrs = dict(self._fitted.estimate.surface)
        return params

    @property
    def tvalues(self) -> pd.Series:
        """Estimates over their standard errors."""
        return self.params / self.bse

    def cov_params(self, *, sigma2: bool = False) -> pd.DataFrame:
        """The covariance of `params`, with a last row and column for sigma2 if asked."""
        names = [*self._fitted.design.parameters, "sigma2"]
        table = pd.DataFrame(self._fitted.covariance.of(np.eye(len(names))), names, names)
        shown = [*self._fitted.estimates().index, *(["sigma2"] if sigma2 else [])]
        return table.loc[shown, shown]

    @property
    def sigma2(self) -> float:
        """The innovations' variance: over n - k for least squares, and otherwise over n."""
        return float(self._fitted.estimate.sigma2)

    @property
    def sigma2_se(self) -> float:
        """The standard error of `sigma2`."""
        return float(self._fitted.covariance.errors[-1])

    @property
    def llf(self) -> float:
        """The log-likelihood. It is NaN for GMM and for the least-squares lag model."""
        return float(self._fitted.estimate.llf)

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting sigma2 as R does."""
        return self._fitted.estimate.criteria()[0]

    @property
    def bic(self) -> float:
        """Schwarz's criterion, counting sigma2 as R does."""
        return self._fitted.estimate.criteria()[1]

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """The interval in which each spatial parameter can lie, given the others."""
        return self._fitted.details()["bounds"]

    @property
    def second_peak(self) -> dict[str, float] | None:
        """`rho`, `lambda` and `llf` at the likelihood's next highest peak, if it has one."""
        peak = self._fitted.estimate.second_peak
        return None if peak is None else dict(peak)

    @property
    def exact(self) -> bool:
        """False only if a trace in the standard errors had to be estimated."""
        return self._fitted.covariance.exact

    @property
    def pseudo_r2(self) -> float:
        """The squared correlation of y with `fittedvalues`: Doreian's FIT for the lag model."""
        return self._fitted.squared_correlation("fitted")

    @property
    def pseudo_r2_trend(self) -> float:
        """The squared correlation of y with the trend: Doreian's FIT for the error model."""
        return self._fitted.squared_correlation("trend")

    def diagnostics(
        self,
        *,
        error_weights: WeightsOrName | None = None,
        permutations: int = 0,
        seed: int | None = SEED,
    ) -> dict[str, TestResult]:
        """The tests that are valid for this model, by name.

        `error_weights` looks for error dependence along other weights than the fit's.
        `permutations` adds a permutation p-value to Moran's I of least-squares residuals.
        """
        if error_weights is None and not permutations:
            return dict(self._fitted.tests)
        problem = self._fitted.problem
        errors = problem.errors[0]
        if error_weights is not None:
            given = links_for(error_weights, problem.areas)
            weights = None if problem.options.case_weights is None else problem.case_weights
            errors = SpatialTerm.of("lambda", given, problem.ids, weights, [problem.base])
        tests = self._fitted.diagnose(errors, permutations, seed)
        if permutations and "moran" not in tests:
            warn("`permutations` has nothing to act on: this fit has no Moran test.", ModelWarning)
        if error_weights is not None and not tests.keys() & {"lm_error", "anselin_kelejian"}:
            warn(
                "`error_weights` has nothing to act on: this fit has no test of dependence left in "
                "its errors.",
                ModelWarning,
            )
        return tests

    def bootstrap(
        self,
        replications: int = 999,
        *,
        seed: int | None = SEED,
        alpha: float = 0.05,
        sigma2: bool = False,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """A table like `table()`, with studentized 1 - alpha intervals from refits on this map.

        `se` is the spread of the refits. With cov="robust" this is the wild bootstrap. `sigma2`
        adds a row for it. The refits run on joblib, with the same result for any `n_jobs`.
        """
        if self.cov == "cluster":
            raise DataError("The bootstrap does not go with cov='cluster'. Use cov='robust'.")
        check_share("alpha", alpha)
        check_whole("replications", replications, math.ceil(2 / alpha - 1e-9) - 1)
        fitted = self._fitted
        columns = bootstrap(
            fitted.estimate,
            fitted.covariance,
            fitted.options,
            replications=replications,
            alpha=alpha,
            seed=as_seed(seed),
            n_jobs=n_jobs,
        )
        table = pd.DataFrame(columns, pd.Index([*self.params.index, "sigma2"], object, name="term"))
        return table if sigma2 else table.iloc[:-1]

    def wald(self, *restrictions: str | Sequence[str]) -> TestResult:
        """Test restrictions jointly. Each is a name, whose value is zero, or an equation.

        For example `wald("C(zone)")`, `wald("rho", "lambda")` or `wald("a = 2 * b")`.
        """
        texts = [
            t for given in restrictions for t in ([given] if isinstance(given, str) else given)
        ]
        return wald(self._fitted.estimate, self._fitted.covariance, texts)

    def impacts(self) -> pd.DataFrame:
        """By term, the mean `direct`, `indirect` and `total` effect, each with `_se` and `_p`.

        A column that cannot vary alone, as in `a + I(a**2)`, brings a warning.
        """
        if tied := tied_names(self._fitted.problem):
            warn(tied_note(tied), ModelWarning)
        return self._fitted.impacts.copy()

    def local_impacts(self, term: str | None = None) -> pd.DataFrame:
        """By area, a term's own effect (`direct`) and its spillover `received` and `sent`.

        A variable is followed through every term that holds it, by its slope in each area.
        With no term, there are three columns for each: `rooms_direct` and so on.
        """
        return self._fitted.on_all_rows(
            impacts.local(self._fitted.estimate, term, self._fitted.change_named)
        )

    def ripple(self, area: Hashable, term: str, change: float = 1.0) -> pd.Series:
        """How y moves in every area when a term changes in the one with this ID.

        A variable is followed through every term that holds it, by its slope in that area.
        """
        effects = impacts.ripple(
            self._fitted.estimate, area, self._fitted.change_named(term, change)
        )
        return self._fitted.on_all_rows(effects)

    @overload
    def predict(self, areas: pd.DataFrame | None = ..., *, kind: str = ...) -> pd.Series: ...

    @overload
    def predict(
        self, areas: pd.DataFrame | None = ..., *, kind: str = ..., interval: float
    ) -> pd.DataFrame: ...

    def predict(
        self,
        areas: pd.DataFrame | None = None,
        *,
        kind: str = "trend",
        interval: float | None = None,
    ) -> pd.Series | pd.DataFrame:
        """Predict from the layer's covariates, or from those of a changed copy of it.

        "trend" uses the covariates alone, and suits a what-if map. "neighbors" also uses the
        observed y, and gives areas whose y is missing their conditional mean. Areas that
        `areas` leaves out keep their own values, and still act as neighbors. In the surface model
        an observed area's own y counts too, through the surface.

        With an `interval` such as 0.95, the result has `predicted`, `lower` and `upper`. They hold
        the trend or, for "neighbors", the area's y itself.
        """
        if interval is not None:
            check_share("interval", interval)
        fitted = self._fitted
        rows = fitted.problem.areas if areas is None else areas
        table = prediction.predict(fitted.estimate, fitted.covariance, rows, kind, interval)
        return table["predicted"].rename(fitted.problem.response) if interval is None else table

    def plot(
        self, field: str | None = "std_resid", ax: Axes | None = None, *, seed: int | None = SEED
    ) -> Axes:
        """Map one of the residual fields, and return the axes."""
        return super().plot(field, ax, seed=seed)

    def plot_ripple(
        self, area: Hashable, term: str, change: float = 1.0, ax: Axes | None = None
    ) -> Axes:
        """Map `ripple`, and return the axes."""
        effects, problem = self.ripple(area, term, change), self._fitted.problem
        cause = f"changing {term} by {change:g} in area {area}"
        title = f"Effect on {problem.response} of {cause} (starred)"
        basemap, effects = Basemap(problem.shown), effects.loc[problem.shown.index]
        ax = draw_map(
            basemap, effects, residual_fields.ripple_classes(effects), title, "Effect", ax
        )
        source = problem.ids[impacts.position(self._fitted.estimate, area)]
        x, y = basemap.centers[effects.index.get_loc(source)]
        ax.scatter(x, y, 45, "white", marker="*", edgecolors="black", linewidths=0.6, zorder=3)
        return ax


def fitted_of(fit: ModelResult) -> Fitted:
    """The inner value of a fit."""
    if not isinstance(fit, Fit):
        raise DataError("Pass the results of fit().")
    return fit._fitted
