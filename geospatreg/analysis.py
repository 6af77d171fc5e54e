"""The whole job, for every kind of model: test, fit, compare, save."""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from geospatreg._messages import check_option, collect_warnings, earlier_warnings
from geospatreg._render import Result, Text
from geospatreg._types import Json
from geospatreg._version import SEED
from geospatreg.autocorrelation import Correlogram, LocalMoran, TestResult
from geospatreg.autocorrelation.local import local_inference
from geospatreg.autocorrelation.permutation import as_seed
from geospatreg.conclusions.conclusion import Conclusion, Plan
from geospatreg.conclusions.job import Job, Pattern
from geospatreg.errors import DataError
from geospatreg.io.paths import PathLike
from geospatreg.io.reading.read import read_layer, source_name
from geospatreg.io.writing.write import Target
from geospatreg.models.comparison import Comparison, compare
from geospatreg.models.inference.lagrange import favored
from geospatreg.models.kind import Kind, kind_of
from geospatreg.models.result import ModelResult, answers_of
from geospatreg.models.specification.assembly import OneOrSeveral
from geospatreg.models.specification.design import Durbin
from geospatreg.models.specification.options import listed
from geospatreg.models.specification.request import BOTH, CLASSICAL, DROP, Default, Request
from geospatreg.report.account import Account
from geospatreg.report.checks import Check, check_of
from geospatreg.report.effect_words import labelled
from geospatreg.report.folder import save_account
from geospatreg.report.preview import preview
from geospatreg.weights.core import Weights

__all__ = ["Analysis", "Check", "CountAnalysis", "analyze"]

_POISSON = Default("poisson")


@dataclass(frozen=True, eq=False, repr=False)
class AnyAnalysis(Result):
    """`moran`, `local` and `correlogram` describe the response, and are None if they cannot.

    `diagnostics` holds the tests of the first model. `checks` say whether the answer holds under
    other assumptions.
    """

    formula: str
    source: str | None
    weights: Weights
    moran: TestResult | None
    local: LocalMoran | None
    correlogram: Correlogram | None
    diagnostics: Mapping[str, TestResult]
    fits: Mapping[str, ModelResult]
    seed: int
    warnings: tuple[str, ...]
    permutations: int | None = None
    checks: tuple[Check, ...] = ()
    _conclusion: Conclusion | None = None

    @cached_property
    def _account(self) -> Account:
        found = self._conclusion or Conclusion(
            self.fits, answers_of(next(iter(self.fits.values())))
        )
        # An analysis that was rebuilt with other fits must not keep the old choice.
        found = found if found.fits is self.fits else replace(found, fits=self.fits)
        pattern = Pattern(self.moran, self.local, self.correlogram)
        about = self.source, self.seed, self.permutations, self.warnings
        return Account(found, pattern, self.checks, self.weights, *about)

    @property
    def comparison(self) -> Comparison:
        """The fits side by side."""
        return compare(self.fits)

    @property
    def chosen(self) -> str:
        """The best of `fits`, by the LM tests, the tests between models and AIC together."""
        return self._account.found.choice.model

    @property
    def surface(self) -> ModelResult | None:
        """The surface model's fit, unless `models` or an option ruled it out."""
        return self._account.found.surface

    @property
    def effects_model(self) -> str:
        """The model that `effects` come from: the surface model, or else `chosen`."""
        return self._account.found.leader

    @property
    def effects(self) -> pd.DataFrame:
        """By term and kind, the effects of the findings, with their 95% limits.

        `per` is the difference in the covariate, and `unit` is "%" for counts or a logged response.
        """
        found = self._account.found
        return labelled(found.effects[found.leader], found)

    @property
    def findings(self) -> list[str]:
        """The model to use, what the covariates go with, and whether that holds, in sentences."""
        return self._account.findings.in_order()

    def to_dict(self) -> Json:
        """Everything but the values by area. This is what results.json holds."""
        return self._account.to_dict()

    def summary(self, *, details: bool = True) -> Text:
        """The answer, and then its `details`: the tests, the comparison and every finding."""
        return self._account.summary(details)

    def save(self, folder: Target, *, overwrite: bool = False, layer: str | None = None) -> None:
        """Write results.gpkg, results.json, report.html and maps/*.png, all or none.

        A postgresql:// URL gets the tables alone, with names that begin with `layer`.
        """
        save_account(self._account, folder, layer, overwrite)

    def save_table(
        self,
        path: PathLike,
        *,
        impacts: bool = False,
        overwrite: bool = False,
        labels: Mapping[str, str] | None = None,
        keep: Sequence[str] | None = None,
        digits: int | None = None,
        stars: bool | Sequence[float] = True,
        intervals: bool | float = False,
        caption: str | None = None,
    ) -> None:
        """`Comparison.save`, with its options and the standard errors that the findings use."""
        found = self._account.found
        trusted = {model: found.trusted_fit(model) for model in found.answers}
        compare(trusted).save(
            path,
            impacts=impacts,
            overwrite=overwrite,
            labels=labels,
            keep=keep,
            digits=digits,
            stars=stars,
            intervals=intervals,
            caption=caption,
        )


class Analysis(AnyAnalysis):
    """Doreian's procedure, done. `diagnostics` holds the tests of the OLS fit."""

    @property
    def favored(self) -> str:
        """The model that the LM tests point to: "ols", "lag" or "error"."""
        return favored(self.diagnostics)


class CountAnalysis(AnyAnalysis):
    """`fits` has "leroux" and "glm". `moran` and `local` test the empirical Bayes rates."""


def analyze(
    formula: str,
    areas: pd.DataFrame | PathLike,
    weights: OneOrSeveral = "queen",
    *,
    models: Sequence[str] | None = None,
    error_weights: OneOrSeveral | None = None,
    durbin: Durbin = None,
    missing: str = DROP,
    seed: int | None = SEED,
    source: str | None = None,
    method: str = "ml",
    cov: str = CLASSICAL,
    cutoff: float | None = None,
    case_weights: str | pd.Series | None = None,
    study_area: str | pd.Series | None = None,
    rho_by: str | pd.Series | None = None,
    regimes: str | pd.Series | None = None,
    exposure: str | pd.Series | None = None,
    family: str = _POISSON,
    permutations: int | None = None,
    checks: bool | None = None,
    cluster: str | pd.Series | None = None,
    periods: Sequence[Hashable] | None = None,
    time: str | None = None,
    unit: str | None = None,
    fixed: str = BOTH,
    suppressed: Sequence[int] | None = None,
    age: str | None = None,
    varying: str | Sequence[str] | None = None,
    bandwidth: int | None = None,
    instruments: Mapping[str, str | Sequence[str]] | None = None,
) -> Analysis | CountAnalysis:
    """Test the response and the OLS residuals, then fit and compare the spatial models.

    `areas` is a layer or its path. `weights` is a Weights value, or a name as on the command
    line: "border", "knn:6", a file. `models` defaults to ols, lag, error, sac, durbin and surface.
    `durbin` limits the terms that the slx, durbin, durbin_error and surface models lag. `source`
    names the layer in the report, by default by its file. The other options are those of `fit`.
    With an `exposure`, the response is counts, and the job is done with `fit_counts`, which keeps
    gaps unless told otherwise. `permutations` is for the Moran tests, global and local. By default
    it suits the map's size. `checks` refits under other errors and weights, with gaps kept, and
    without the most influential areas; by default on small maps. A panel's errors are clustered by
    area, unless `cov` says otherwise. With `varying`, the job is done with `fit_varying`.

    >>> import geospatreg as gsr
    >>> analyze("CRIME ~ INC + HOVAL", gsr.datasets.path("columbus")).favored
    'lag'
    """
    if instruments:
        raise DataError(
            "analyze compares models with least squares, so it takes no instruments. Use "
            f"fit({formula!r}, areas, w, method='gmm', instruments={instruments!r})."
        )
    request = Request.of(locals() | {"w": weights})
    if cov is CLASSICAL and cluster is None:
        request = replace(
            request, options=replace(request.options, cov=kind_of(request).safe_errors)
        )
    plan = _plan(request, models)
    local_inference("two-sided", permutations, seed)  # refuses a bad number before any work
    seed, earlier = as_seed(seed), earlier_warnings()
    with collect_warnings() as noted:
        if not isinstance(areas, pd.DataFrame):
            source, request = (
                source or source_name(areas),
                replace(request, areas=read_layer(areas)),
            )
        request = plan.kind.prepare(request).with_built_weights()
        problem = request.problem()
        job = Job(request, plan, checks, seed, permutations)
        found, trials, pattern = job.run(problem, list(noted), preview(problem))
    links = problem.on_observed(problem.base).links if problem.has_buffer else problem.w
    return (Analysis if exposure is None else CountAnalysis)(
        formula=formula,
        source=source,
        weights=Weights(links),
        **vars(pattern),
        diagnostics=dict(found.baseline.tests),
        fits=found.fits,
        seed=seed,
        warnings=tuple(dict.fromkeys([*earlier, *noted])),
        permutations=permutations,
        checks=tuple(check_of(trial, found) for trial in trials),
        _conclusion=found,
    )


def _plan(request: Request, models: Sequence[str] | None) -> Plan:
    kind = kind_of(request)
    names = _defaults(kind, request) if models is None else list(dict.fromkeys(listed(models)))
    if not names:
        raise DataError(f"`models` is empty. Name some of: {', '.join(kind.models)}.")
    for name in names:
        check_option("model", name, kind.models)
    plan = Plan(kind, names, request.durbin, defaults=models is None)
    plan.check(request)
    return plan


def _defaults(kind: Kind, request: Request) -> list[str]:
    """The models that a kind compares, and its surface model if the options allow that."""
    if kind.surface is not None:
        with suppress(DataError):
            kind.check(request, [kind.surface])
            return [*kind.compares, kind.surface]
    return list(kind.compares)
