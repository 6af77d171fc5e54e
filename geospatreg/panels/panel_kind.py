"""From a request to a PanelFit, and draws from a panel."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from geospatreg._messages import warn
from geospatreg.autocorrelation.result import rejects
from geospatreg.errors import DataError, ModelWarning
from geospatreg.models.kind import Kind
from geospatreg.models.simulation import Params, Variance, draw_once
from geospatreg.models.specification.design import Durbin
from geospatreg.models.specification.family import MODELS
from geospatreg.models.specification.layout import Layout, period_text
from geospatreg.models.specification.problem import Problem
from geospatreg.models.specification.request import Request
from geospatreg.panels import panel_tests
from geospatreg.panels.likelihood import PanelDesign, maximum_likelihood
from geospatreg.panels.panel_answers import FittedPanel
from geospatreg.panels.panel_fit import PanelFit
from geospatreg.panels.panel_problem import PanelProblem, PanelRequest
from geospatreg.panels.panel_surface import averaged

_ALLOWED = (
    "periods",
    "time",
    "unit",
    "fixed",
    "cov",
    "cluster",
    "missing",
    "error_weights",
    "durbin",
)


def _prepare(request: Request) -> PanelRequest:
    layout = Layout.of(request.formula, request.areas, request.options)
    return PanelRequest(**vars(replace(request, areas=layout.areas)), layout=layout)


def _check(request: Request, models: Sequence[str]) -> None:
    options = request.options
    cause = "time" if options.periods is None else "periods"
    if options.study_area is not None:
        raise DataError(
            f"`study_area` does not go with `{cause}`. Save those areas as a layer of their own, "
            "in your GIS or with areas.query(...) in Python, and fit that."
        )
    request.refuse_all_but(cause, *_ALLOWED)
    if isinstance(request.error_weights, Mapping):
        raise DataError(f"With `{cause}`, a model takes one set of error weights.")
    if options.cov not in ("classical", "cluster"):
        raise DataError(
            f"cov='{options.cov}' does not go with `{cause}`. Use cov='cluster' (--cov cluster), "
            "which allows for uneven variance and for errors that carry over between periods."
        )
    is_by_area = options.cluster is None or (
        isinstance(options.cluster, str) and options.cluster == options.unit
    )
    if "surface" in models and not is_by_area:
        raise DataError("The surface model clusters only by area. Leave out `cluster`.")
    if len(models) > 1 and request.durbin and not any(MODELS[name].durbin for name in models):
        raise DataError("`durbin` needs a model with lagged terms: slx, durbin or durbin_error.")


def _estimate(problem: Problem, name: str, durbin: Durbin, among_several: bool) -> FittedPanel:
    assert isinstance(problem, PanelProblem)
    model = MODELS[name]
    panel = PanelDesign.of(problem, model, None if among_several and not model.durbin else durbin)
    solution = averaged(panel) if model.surface else maximum_likelihood(panel)
    if problem.options.cov == "classical":
        is_serial = rejects(panel_tests.serial(solution), "serial")
        if is_serial or (not model.surface and panel_tests.needs_clusters(solution)):
            cause = "carry over between periods" if is_serial else "are uneven"
            warn(
                f"The errors {cause}, so classical intervals may be too narrow. Use cov='cluster' "
                "(--cov cluster).",
                ModelWarning,
            )
    return FittedPanel.of(solution, problem.options)


def _draw(
    request: Request, params: Params, model: str | None, sigma2: Variance, rng: np.random.Generator
) -> pd.Series | pd.DataFrame:
    """The response in the form of the data, with no fixed effects and independent periods."""
    if isinstance(sigma2, str | pd.Series):
        raise DataError("A panel is drawn with one `sigma2`. Give a number.")
    _check(request, [])
    problem = _prepare(request).problem(with_response=False)
    if isinstance(params, Mapping | pd.Series):  # a fit has none for the terms that are absorbed
        x = problem.x.reshape(*problem.shape, -1)
        absorbed = np.ptp(x, axis=0).max(axis=0) * np.ptp(x, axis=1).max(axis=0) == 0
        unused = {name: 0.0 for name, is_so in zip(problem.names, absorbed, strict=True) if is_so}
        params = unused | dict(getattr(params, "attrs", {})) | dict(params)
    y = np.column_stack(
        [
            draw_once(replace(problem.one_map, x=x), params, model, sigma2, rng)
            for x in problem.x.reshape(*problem.shape, -1).transpose(1, 0, 2)
        ]
    )
    if (rows := problem.layout.rows) is None:
        names = [f"{problem.response}{period_text(period)}" for period in problem.layout.periods]
        return pd.DataFrame(y, problem.ids, names).reindex(request.areas.index)
    values = np.full(len(request.areas), np.nan)
    values[rows[rows >= 0]] = y[rows >= 0]
    return pd.Series(values, request.areas.index, name=problem.response)


KIND = Kind(
    models=tuple(name for name in MODELS if name != "car"),
    default="lag",
    compares=("ols", "lag", "error", "sac", "durbin"),
    check=_check,
    estimate=_estimate,
    result=PanelFit,
    surface="surface",
    prepare=_prepare,
    safe_errors="cluster",
    draw=_draw,
)
