"""A short, cautious reading of the tests."""

import math
from collections.abc import Callable, Mapping
from typing import TypeVar

from geospatreg._messages import warn
from geospatreg._render import p_phrase
from geospatreg.autocorrelation.result import TestResult
from geospatreg.errors import GeospatregError, ModelWarning
from geospatreg.models.inference.assumptions import CURE
from geospatreg.models.inference.lagrange import favored, rejects
from geospatreg.models.results import Fit, fitted_of
from geospatreg.models.summary import describe_options, island_caution

Tests = Mapping[str, TestResult]
Value = TypeVar("Value")
CAUTION = (
    "This reading depends on the weights and the covariates. A missing variable can look like "
    "spatial dependence, and no test here shows cause."
)


def optional(what: str, step: Callable[[], Value]) -> Value | None:
    """The result of a step that an analysis can do without, or else a warning."""
    try:
        return step()
    except GeospatregError as error:
        warn(f"Left out {what}. {error}", ModelWarning)
        return None


def _reading(tests: Tests) -> str:
    choice = favored(tests)
    other = "error" if choice == "lag" else "lag"
    if choice == "ols":
        return "Neither LM test is significant, so they give no reason to go beyond OLS."
    if not rejects(tests, f"lm_{other}"):
        return (
            f"The LM tests favor the {choice} model: only its test is significant "
            f"({p_phrase(tests[f'lm_{choice}'].p_value)})."
        )
    if "robust_lm_lag" not in tests:
        return (
            "Both LM tests are significant, and with no covariate they cannot tell a lag from "
            "dependent errors."
        )
    robust = ", ".join(f"{m} {p_phrase(tests[f'robust_lm_{m}'].p_value)}" for m in ("lag", "error"))
    if rejects(tests, f"robust_lm_{other}"):
        return (
            f"Both robust LM tests are significant ({robust}). They lean to the {choice} model, "
            "but neither simple model may be enough; consider sac or durbin."
        )
    if rejects(tests, f"robust_lm_{choice}"):
        return f"The robust LM tests favor the {choice} model ({robust})."
    return (
        f"Both LM tests are significant but neither robust one is ({robust}), so the data barely "
        "separate the lag and error models."
    )


def _by_aic(fits: Mapping[str, Fit]) -> str:
    best, *rest = sorted(fits, key=lambda name: fits[name].aic)
    close = [name for name in rest if fits[name].aic - fits[best].aic < 2]
    if close:
        return (
            f"The {best} model has the lowest AIC, but not clearly lower than that of "
            f"{' or '.join(close)}."
        )
    return (
        f"The {best} model has the lowest AIC, by {fits[rest[0]].aic - fits[best].aic:,.1f} over "
        f"{rest[0]}."
    )


def findings(moran: TestResult | None, tests: Tests, fits: Mapping[str, Fit]) -> list[str]:
    """Doreian's procedure in sentences, from Moran's I of y, the tests of OLS, and the fits."""
    said = [test.finding for test in (moran, tests.get("moran")) if test is not None]
    said.append(_reading(tests))
    with_likelihood = {name: fit for name, fit in fits.items() if not math.isnan(fit.aic)}
    if len(with_likelihood) > 1:
        said.append(_by_aic(with_likelihood))
    choice = favored(tests)
    later = fits[choice].diagnostics() if choice in fits else {}
    doubts = {
        "lm_error": "dependence is left in its errors",
        "common_factor": "the common-factor test rejects it",
        "hausman": "its coefficients differ from those of OLS more than they should",
        "anselin_kelejian": "dependence is left in its errors",
        "overidentification": "its instruments may be invalid",
    }
    options = fitted_of(next(iter(fits.values()))).options
    if not options.is_robust:
        doubts["breusch_pagan"] = "its error variance is uneven, so standard errors may mislead"
    doubts["jarque_bera"] = "its errors are not normal"
    if raised := [
        f"{text} ({p_phrase(later[k].p_value)})" for k, text in doubts.items() if rejects(later, k)
    ]:
        said.append(f"Doubts about the {choice} model: {'; '.join(raised)}.")
    if "breusch_pagan" in doubts and rejects(later, "breusch_pagan"):
        said[-1] += f" {CURE}"
    said += describe_options(options)
    said += dict.fromkeys(
        text for result in fits.values() for text in island_caution(fitted_of(result))
    )
    return [*said, CAUTION]
