"""Which options go with which model and method. The refusals and the manual both come from here."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real

import pandas as pd

from geospatreg._messages import check_option
from geospatreg._types import Json
from geospatreg.errors import DataError
from geospatreg.models.specification.family import MODELS, Model

METHODS = ("ml", "ols", "gmm")
VARYING_METHODS = ("field", "gwr")
SEVERAL_LAMBDAS = "error_weights={...}"
SEVERAL_RHOS = "w={...}"
COVARIANCES = ("classical", "robust", "hac", "cluster")
_BY_AREA = ("case_weights", "study_area", "rho_by", "regimes")
_OF_PANELS = ("periods", "time", "unit", "fixed")
_OF_KINDS = (
    "exposure",
    "family",
    "suppressed",
    "age",
    *_OF_PANELS,
    "cluster",
    "varying",
    "bandwidth",
)
_ALL = tuple(MODELS)
_BUT_CAR = tuple(name for name, model in MODELS.items() if model.process.has_innovations)
_CLASSICAL = tuple(name for name in _BUT_CAR if not MODELS[name].surface)
_WITH_RHO = tuple(name for name in _CLASSICAL if MODELS[name].lag)
# A buffer's errors must follow from its own values, with no lag of y or X in them.
_ONE_STEP = tuple(
    name for name in _CLASSICAL if not ((m := MODELS[name]).error and (m.lag or m.durbin))
)
_NO_LAMBDA = tuple(name for name in _CLASSICAL if not MODELS[name].error)


@dataclass(frozen=True)
class Rule:
    """An option works with these `models`. Those with a rho or lambda also need one of `methods`.

    `reason` says why it does not work with the rest.
    """

    option: str
    models: tuple[str, ...] = _ALL
    methods: tuple[str, ...] = METHODS
    reason: str = ""


RULES = (
    Rule('method="ols"', _NO_LAMBDA, ("ols",), "It has no least-squares form."),
    Rule('method="gmm"', _CLASSICAL, ("gmm",)),
    Rule('cov="robust"', _BUT_CAR, reason="CAR fixes each area's variance."),
    Rule('cov="hac"', _NO_LAMBDA, ("ols", "gmm"), "It is for least squares and 2SLS."),
    Rule('cov="cluster"', _CLASSICAL, ("ml",)),
    Rule("case_weights"),
    Rule("instruments", _CLASSICAL, ("gmm",)),
    Rule('missing="keep"', _CLASSICAL, ("ml",)),
    Rule("study_area", _ONE_STEP, ("ml",), "It would need more of the buffer than its values."),
    Rule(SEVERAL_LAMBDAS, _BUT_CAR, ("ml",)),
    Rule("rho_by", _WITH_RHO),
    Rule(SEVERAL_RHOS, tuple(name for name in _ALL if not MODELS[name].surface)),
    Rule("regimes"),
)


@dataclass(frozen=True, eq=False)
class Options:
    """The arguments of `fit` that shape the problem, the estimator and the covariance."""

    method: str = "ml"
    cov: str = "classical"
    cutoff: float | None = None
    case_weights: str | pd.Series | None = None
    instruments: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    missing: str = "drop"
    study_area: str | pd.Series | None = None
    rho_by: str | pd.Series | None = None
    regimes: str | pd.Series | None = None
    exposure: str | pd.Series | None = None
    family: str | None = None
    suppressed: Sequence[int] | None = None
    age: str | None = None
    varying: str | Sequence[str] | None = None
    bandwidth: int | None = None
    cluster: str | pd.Series | None = None
    periods: Sequence[Hashable] | None = None
    time: str | None = None
    unit: str | None = None
    fixed: str | None = None

    def __post_init__(self) -> None:
        if self.varying is None and self.method in VARYING_METHODS:
            raise DataError(
                f"method='{self.method}' is for slopes that vary. Add varying='all' (--varying "
                "all)."
            )
        check_option(
            "method", self.method, METHODS if self.varying is None else (*METHODS, *VARYING_METHODS)
        )
        if self.bandwidth is not None and self.method != "gwr":
            raise DataError("`bandwidth` applies only with method='gwr' (--method gwr).")
        check_option("value of `cov`", self.cov, COVARIANCES)
        check_option("value of `missing`", self.missing, ("drop", "raise", "keep"))
        if self.cov == "hac" and not (isinstance(self.cutoff, Real) and 0 < self.cutoff < math.inf):
            raise DataError(
                "cov='hac' needs a `cutoff` above zero (--cutoff): the distance, in metres, past "
                "which errors are unrelated."
            )
        if self.cov != "hac" and self.cutoff is not None:
            raise DataError("`cutoff` applies only with cov='hac' (--cov hac).")
        if not isinstance(self.instruments, Mapping):
            raise DataError("Give `instruments` by covariate, as in {'price': ['tax']}.")
        if self.instruments and self.method != "gmm":
            raise DataError("`instruments` need method='gmm' (--method gmm).")
        if self.instruments and (self.missing == "keep" or self.study_area is not None):
            raise DataError(
                "The option `instruments` does not go with missing='keep' or `study_area`. Cut "
                "the layer to the rows that you need."
            )
        for name in ("family", "suppressed", "age"):
            if getattr(self, name) is not None and self.exposure is None:
                raise DataError(f"`{name}` is for counts. Name their `exposure` too (--exposure).")
        self._check_groups()

    def _check_groups(self) -> None:
        if self.periods is not None and (self.time is not None or self.unit is not None):
            raise DataError(
                "`periods` is for wide columns, and `time` and `unit` for a long table. Leave out "
                "one or the other."
            )
        has_spare_unit = self.unit is not None and self.age is None
        if not self.is_panel and (has_spare_unit or self.fixed is not None):
            raise DataError(
                "`unit` and `fixed` are for a panel. Name its `time` (--time) or its `periods`."
            )
        check_option("value of `fixed`", self.fixed or "both", ("both", "area", "time"))
        if self.cluster is not None and self.cov != "cluster":
            raise DataError("`cluster` applies only with cov='cluster' (--cov cluster).")
        if self.cov == "cluster" and not self.is_panel:
            if self.cluster is None:
                raise DataError(
                    "cov='cluster' needs the column of the groups: `cluster` (--cluster)."
                )
            if self.instruments or self.study_area is not None or self.missing == "keep":
                raise DataError(
                    "cov='cluster' does not go with `instruments`, `study_area` or missing='keep'. "
                    "Leave one of them out."
                )

    @property
    def is_panel(self) -> bool:
        """Whether the areas are seen in several periods."""
        return self.periods is not None or self.time is not None

    @property
    def package(self) -> str:
        """The package of the kind of model that these options call for."""
        if self.exposure is not None:
            return "counts"
        if self.is_panel:
            return "panels"
        return "models" if self.varying is None else "varying"

    def for_model(self, model: Model) -> "Options":
        """These options for one of several models, of which only some have a rho."""
        return self if model.lag else replace(self, rho_by=None)

    @property
    def is_robust(self) -> bool:
        """Whether each area may have its own error variance."""
        return self.cov != "classical"

    def chosen(self) -> list[str]:
        """The options that are in use, as `RULES` names them."""
        named = [f'method="{self.method}"', f'cov="{self.cov}"', f'missing="{self.missing}"']
        given = [name for name in (*_BY_AREA, *_OF_KINDS) if getattr(self, name) is not None]
        return [*named, *given, *(["instruments"] if self.instruments else [])]

    def to_dict(self) -> Json:
        """The options as results record them. A Series is recorded by its name."""
        about: Json = {"cov": self.cov, "cutoff": self.cutoff, "missing": self.missing}
        for name in (
            *_BY_AREA,
            *(n for n in ("cluster", "time", "unit") if getattr(self, n) is not None),
        ):
            given = getattr(self, name)
            is_series = isinstance(given, pd.Series)
            about[name] = str(given.name or "given values") if is_series else given
        return about | {"instruments": {x: listed(q) for x, q in self.instruments.items()}}


def listed(names: str | Sequence[str]) -> list[str]:
    """One name or several, as a list."""
    return [names] if isinstance(names, str) else list(names)


@dataclass(frozen=True)
class Conflict:
    """An `option` that is refused, and the `statement` of why."""

    option: str
    statement: str


def conflict(model: Model, options: Options, several: Sequence[str] = ()) -> Conflict | None:
    """The first option that does not go with the model, or with its method.

    `several` has SEVERAL_RHOS and SEVERAL_LAMBDAS, where those are in use.
    """
    chosen = [*options.chosen(), *several]

    def refused(option: str, other: str, reason: str) -> Conflict:
        return Conflict(option, f"{option} does not go with {other}. {reason}".strip())

    if model.is_spatial and options.is_robust and options.missing == "keep":
        reason = "A missing area shows nothing of its own variance."
        return refused(f'cov="{options.cov}"', 'missing="keep"', reason)
    for rule in (rule for rule in RULES if rule.option in chosen):
        if model.name not in rule.models:
            return refused(rule.option, f"the {model.name} model", rule.reason)
        if model.is_spatial and options.method not in rule.methods:
            other = f'method="{options.method}" in the {model.name} model'
            return refused(rule.option, other, rule.reason)
    return None


def manual_table() -> str:
    """The rules as the Markdown table that the manual shows."""
    lines = ["| Option | Models | Methods, where there is a rho or lambda |", "|---|---|---|"]
    for rule in RULES:
        others = [name for name in _ALL if name not in rule.models]
        models = f"All but {' and '.join(others)}" if len(others) <= 2 else ", ".join(rule.models)
        models = models if others else "All"
        methods = "All" if rule.methods == METHODS else ", ".join(rule.methods)
        lines.append(f"| `{rule.option}` | {models} | {methods} |")
    return "\n".join(lines)
