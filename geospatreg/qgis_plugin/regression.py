"""The fields that the forms of models share, and the formula that they stand for."""

from __future__ import annotations

import keyword
from collections.abc import Callable

from .runner import Failure
from .widgets import Choice, Field, Given, Option, Switch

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
COVARIATES = Field(
    "COVARIATES", "Covariates", several=True, hint="The measurements that may explain it."
)
CLASSES = Field(
    "CLASSES",
    "Covariates that are classes",
    several=True,
    hint="Codes, as of zones. Each is compared with the first. Text fields are always classes.",
)
FORMULA = Option(
    "FORMULA",
    "Or a formula, as in y ~ a + log(b)",
    hint="Write classes as C(zone), a ratio as I(a / b), and an interaction as a * b.",
)
_LOG = Switch(
    "LOG",
    "Take its log, for effects in percent",
    hint="For a price, or another skewed measure that is above zero.",
)
TERMS = (
    Field("RESPONSE", "Response", hint="The field to explain."),
    _LOG,
    COVARIATES,
    CLASSES,
    FORMULA,
)
AGE = Field("AGE", "Age field, for stacked shapes", "--age")
CLUSTER = Field(
    "CLUSTER", "Groups with related errors", "--cluster", advanced=True, hint="Such as states."
)
ESTIMATOR = Choice(
    "ESTIMATOR",
    "Estimator",
    "--method",
    advanced=True,
    choices=(("Maximum likelihood", "ml"), ("Moments (GMM)", "gmm")),
)
ASSUMPTIONS = (
    CLUSTER,
    Field(
        "CASE_WEIGHTS",
        "Case weights, such as population",
        "--case-weights",
        advanced=True,
        hint="If the response is a mean over that many people.",
    ),
    Choice(
        "MISSING",
        "Areas with no response",
        "--missing",
        advanced=True,
        choices=(("Drop them", "drop"), ("Keep and predict them", "keep"), ("Stop", "raise")),
    ),
    Field("REGIMES", "Regions with their own slopes", "--regimes", advanced=True),
    Field("RHO_BY", "Regions with their own rho", "--rho-by", advanced=True),
    Option(
        "STUDY_AREA",
        "Study area, as in STATE == 'TN'",
        "--study-area",
        advanced=True,
        hint="The other areas stay in the map, as neighbors.",
    ),
    ESTIMATOR,
)


def errors(default: str) -> Choice:
    """The field of the standard errors. Analyze may itself turn to robust ones, and says so."""
    choices = ((default, "classical"), ("Robust to uneven variance", "robust"))
    return Choice("COV", "Standard errors", "--cov", advanced=True, choices=choices)


def formula_of(given: Given, variable: Callable[[str], str] = str) -> str:
    """What was typed, or else the chosen fields. Each stands for its `variable`."""

    def terms(key: str) -> list[str]:
        return list(dict.fromkeys(_term(variable(name)) for name in given.fields(key)))

    typed, response, classes = FORMULA.value(given), terms("RESPONSE"), terms(CLASSES.key)
    covariates = [term for term in terms(COVARIATES.key) if term not in classes]
    covariates += [f"C({term})" for term in classes]
    is_logged = _LOG in given.algorithm.options and _LOG.is_set(given)
    if typed and (response or covariates):
        raise Failure("Either pick the fields or type a formula. Clear one of the two.")
    if typed and is_logged:
        raise Failure('"Take its log" is for a picked response. In a formula, write log(y) ~ x.')
    if typed:
        return typed
    if not response:
        raise Failure("Pick the field to explain, or type a formula.")
    left = f"log({response[0]})" if is_logged else response[0]
    return f"{left} ~ {' + '.join(covariates) or 1}"


def _term(name: str) -> str:
    """In backticks, a name is only ever looked up."""
    is_plain = name.isascii() and name.isidentifier() and not keyword.iskeyword(name)
    return name if is_plain else f"`{name}`"
