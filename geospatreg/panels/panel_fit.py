"""The result of fitting a panel."""

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from geospatreg._messages import check_option
from geospatreg._types import Axes
from geospatreg._version import SEED
from geospatreg.autocorrelation.result import TestResult
from geospatreg.errors import DataError
from geospatreg.models.normal_fit import Fit
from geospatreg.models.specification.layout import Layout
from geospatreg.panels import panel_fields
from geospatreg.panels.panel_answers import FittedPanel
from geospatreg.weights.matching import match


@dataclass(frozen=True, eq=False, repr=False)
class PanelFit(Fit):
    """A fitted panel. `fittedvalues`, `resid` and predictions are by area and period."""

    _fitted: FittedPanel

    @property
    def periods(self) -> list[Any]:
        """The periods, in order."""
        return list(self._fitted.problem.layout.periods)

    @property
    def area_effects(self) -> pd.Series | None:
        """Each area's fixed effect, if there are any."""
        return panel_fields.fixed_effects(self._fitted.solution)[0]

    @property
    def period_effects(self) -> pd.Series | None:
        """Each period's fixed effect, if there are any."""
        return panel_fields.fixed_effects(self._fitted.solution)[1]

    def diagnostics(self, **options: Any) -> dict[str, TestResult]:
        """The tests that are valid for this model, by name."""
        if options:
            raise DataError(f"A panel's tests take no {' or '.join(options)}. Leave that out.")
        return dict(self._fitted.tests)

    def bootstrap(self, *arguments: Any, **options: Any) -> NoReturn:
        """A panel has none."""
        raise DataError("A panel has no bootstrap. Use cov='cluster' (--cov cluster).")

    def predict(
        self,
        areas: pd.DataFrame | None = None,
        *,
        kind: str = "trend",
        interval: float | None = None,
    ) -> Any:
        """Predict every area in every period, from the data's covariates or a changed copy's.

        "trend" uses the covariates and the fixed effects. "neighbors" also uses the observed y, and
        gives each gap its conditional mean. What a copy leaves out keeps its own values.
        """
        check_option("kind", kind, ("trend", "neighbors"))
        if interval is not None:
            raise DataError("A panel's predictions have no intervals. Leave out `interval`.")
        problem, solution = self._fitted.problem, self._fitted.solution
        if kind == "neighbors":
            if areas is not None:
                raise DataError(
                    "kind='neighbors' uses the fit's own data. For a changed copy, use "
                    "kind='trend'."
                )
            return self.fittedvalues.rename(problem.response)
        x = None if areas is None else self._covariates(areas)
        return pd.Series(
            panel_fields.trend(solution, x).ravel(), problem.row_ids, name=problem.response
        )

    def _covariates(self, areas: pd.DataFrame) -> np.ndarray:
        problem = self._fitted.problem
        layout = Layout.of(problem.formula.partition("~")[2], areas, problem.options)
        if (
            layout.periods != problem.layout.periods
            or not layout.areas.index.isin(problem.areas.index).all()
        ):
            raise DataError(
                "A panel predicts only its own areas and periods, since others have no fixed "
                "effects. Give a changed copy of its data."
            )
        match(problem.w, layout.areas)  # refuses other areas under the same labels
        problem.x_encoder.warn_if_recomputed()
        x = problem.x_encoder(layout.of_areas(problem.ids).cells)
        x = np.where(np.isnan(x), problem.x, x)
        moved = [
            problem.names[j] for j in problem.absorbed if not np.allclose(x[:, j], problem.x[:, j])
        ]
        if moved:
            raise DataError(
                f"The fixed effects absorb {', '.join(moved)}, so its effect is unknown. Leave it "
                "unchanged."
            )
        return x

    def plot(
        self, field: str | None = None, ax: Axes | None = None, *, seed: int | None = SEED
    ) -> Axes:
        """Map one of the layer's fields, by default the area effects, and return the axes."""
        return super().plot(field, ax, seed=seed)
