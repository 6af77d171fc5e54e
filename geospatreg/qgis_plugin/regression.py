"""The fields that the forms of models share, and the formula that they stand for."""

from __future__ import annotations

import keyword

from .runner import Failure
from .widgets import Choice, Field, Given, Option

MODELS = (
    ("Spatial lag", "lag"),
    ("Spatial error", "error"),
    ("Lag and error (SAC)", "sac"),
    ("Durbin", "durbin"),
    ("Durbin error", "durbin_error"),
    ("Lagged covariates (SLX)", "slx"),
    ("Conditional autoregression (CAR)", "car"),
    ("Least squares", "ols"),
    ("Surface: allows for a missing cause", "surface"),
)
COVARIATES = Field("COVARIATES", "Covariates", several=True)
CLASSES = Field("CLASSES", "Covariates that are classes, such as codes of zones", several=True)
FORMULA = Option("FORMULA", "Or a formula, such as log(price) ~ rooms + C(zone)")
CLUSTER = Field("CLUSTER", "Errors are related within groups of", "--cluster", advanced=True)
REGRESSION = (
    Field("RESPONSE", "Response"),
    COVARIATES,
    CLASSES,
    FORMULA,
    Choice(
        "COV",
        "Standard errors",
        "--cov",
        advanced=True,
        choices=(("Classical", "classical"), ("Robust to uneven variance", "robust")),
    ),
    CLUSTER,
    Field("CASE_WEIGHTS", "Case weights, such as population", "--case-weights", advanced=True),
    Choice(
        "MISSING",
        "Areas with no response",
        "--missing",
        advanced=True,
        choices=(("Drop them", "drop"), ("Keep and predict them", "keep"), ("Stop", "raise")),
    ),
    Field("REGIMES", "Coefficients for each class of", "--regimes", advanced=True),
    Field("RHO_BY", "A rho for each class of", "--rho-by", advanced=True),
    Option("STUDY_AREA", "Study area, such as STATE == 'TN'", "--study-area", advanced=True),
)


def formula_of(given: Given) -> str:
    """What was typed, or else the chosen fields."""
    typed, response = FORMULA.value(given), given.fields("RESPONSE")
    classes = given.fields(CLASSES.key)
    covariates = [_term(name) for name in given.fields(COVARIATES.key) if name not in classes]
    covariates += [f"C({_term(name)})" for name in classes]
    if typed and (response or covariates):
        raise Failure("Either pick the fields or type a formula. Clear one of the two.")
    if not typed and not response:
        raise Failure("Pick the field to explain, or type a formula.")
    return typed or f"{_term(response[0])} ~ {' + '.join(covariates) or 1}"


def _term(name: str) -> str:
    """In backticks, a name is only ever looked up."""
    is_plain = name.isascii() and name.isidentifier() and not keyword.iskeyword(name)
    return name if is_plain else f"`{name}`"
