"""A kind of model, such as normal or counts, and the one path from a request to its result."""

import importlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from geospatreg._messages import check_option, collect_warnings, earlier_warnings
from geospatreg._naming import naming
from geospatreg._progress import progress
from geospatreg.models.answers import Answers
from geospatreg.models.result import ModelResult
from geospatreg.models.spare_weights import warn_if_spare, without_spare_error_weights
from geospatreg.models.specification.design import Durbin
from geospatreg.models.specification.formula import check_formula
from geospatreg.models.specification.problem import Problem
from geospatreg.models.specification.request import Request


def checked(request: Request) -> Request:
    """The request itself, once its formula is seen to suit the layer."""
    if isinstance(request.areas, pd.DataFrame):
        check_formula(request.formula, request.areas)
    return request


@dataclass(frozen=True, kw_only=True)
class Kind:
    """Its `models`, the one that `fit` takes by `default`, and those that `analyze` `compares`.

    The first of those is the one whose tests an analysis reports. `check` is given all the models
    that are to be fitted, and refuses a request before any work. `estimate` is also told if the
    model is one among several.
    A model that allows for a missing cause is named by `surface`. It is fitted beside the others,
    and gives the effects. `prepare` gives the request one row for each area, if it has not. An
    analysis uses the `safe_errors` unless it is told otherwise. `draw` simulates its response.
    """

    models: Sequence[str]
    default: str
    compares: Sequence[str]
    check: Callable[[Request, Sequence[str]], None]
    estimate: Callable[[Problem, str, Durbin, bool], Answers]
    result: type[ModelResult]
    surface: str | None = None
    prepare: Callable[[Request], Request] = checked
    safe_errors: str = "classical"
    draw: Callable[..., Any] | None = None

    def fit(
        self,
        problem: Problem,
        model: str,
        durbin: Durbin,
        noted: Sequence[str] = (),
        *,
        among_several: bool = False,
    ) -> ModelResult:
        """Fit a model, and keep its warnings after those that were `noted` before."""
        step = progress(f"Fitting the {model} model")
        with collect_warnings() as later, naming(problem.areas, problem.w), step:
            fitted = self.estimate(problem, model, durbin, among_several)
        return self.result(fitted, tuple(dict.fromkeys([*noted, *later])))


def kind_of(request: Request) -> Kind:
    """The `KIND` of the package that the options call for. The others are never loaded."""
    return importlib.import_module(f"geospatreg.{request.options.package}").KIND


def fit_request(request: Request, model: str | None) -> ModelResult:
    """Fit one model of any kind."""
    kind, earlier = kind_of(request), earlier_warnings()
    model = kind.default if model is None else model
    check_option("model", model, kind.models)
    kind.check(request, [model])
    with collect_warnings() as noted:
        request = without_spare_error_weights(request, model)
        problem = kind.prepare(request).problem(model)
        warn_if_spare(problem, [model])
    try:
        return kind.fit(problem, model, request.durbin, [*earlier, *noted])
    finally:
        problem.release()
