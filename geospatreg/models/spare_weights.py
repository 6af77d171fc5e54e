"""Weights that were given, and that no model would use."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from geospatreg._messages import SpareWeightsWarning, name_some, warn
from geospatreg.models.specification.family import MODELS, Model
from geospatreg.models.specification.options import Options
from geospatreg.models.specification.problem import Problem
from geospatreg.models.specification.request import Request
from geospatreg.models.specification.terms import SpatialTerm


def warn_if_spare(problem: Problem, names: Iterable[str], *, is_fitted: bool = True) -> None:
    """Name the weights that none of these models takes, as they are fitted or else drawn from."""
    models = [MODELS[name] for name in names if name in MODELS]
    has_rho, has_lambda = any(m.lag for m in models), any(m.error for m in models)
    if "error_weights" not in problem.described:  # then `w` serves the lambdas too
        if not (has_rho or has_lambda):
            _warn_of_later_sets("w", problem.lags, "a rho or a lambda")
        return
    if not has_rho:
        _warn_of_later_sets("w", problem.lags, "a rho")
    if has_lambda:
        return
    if is_fitted and any(_tests_its_errors(model, problem.options) for model in models):
        _warn_of_later_sets("error_weights", problem.errors, "a lambda")
    else:
        _warn_of_no_lambda(is_fitted)


def without_spare_error_weights(request: Request, name: str) -> Request:
    """Unused, they would still shape a panel's period effects, and so its estimates."""
    model = MODELS.get(name)
    if request.error_weights is None or model is None:
        return request
    if model.error or _tests_its_errors(model, request.options):
        return request
    _warn_of_no_lambda(is_fitted=True)
    return replace(request, error_weights=None)


def _tests_its_errors(model: Model, options: Options) -> bool:
    return not (model.surface or (model.is_spatial and options.is_panel))


def _warn_of_no_lambda(is_fitted: bool) -> None:
    warn(
        "`error_weights` has nothing to act on, since there is no lambda"
        f"{' and no test of one' if is_fitted else ''}. Leave it out, or use the error or sac "
        "model.",
        SpareWeightsWarning,
    )


def _warn_of_later_sets(argument: str, terms: Sequence[SpatialTerm], parameter: str) -> None:
    first, *later = (term.name.partition(".")[2] for term in terms)
    if later:
        warn(
            f"Of the sets in `{argument}`, only {first} can be used. Leave out {name_some(later)}, "
            f"or use a model with {parameter}.",
            SpareWeightsWarning,
        )
