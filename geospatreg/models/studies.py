"""Monte Carlo studies: how well the estimators and tests do on a given map."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd

from geospatreg._messages import check_option, check_whole, collect_warnings, warn
from geospatreg._progress import in_batches
from geospatreg._render import Result, Text, frame_text, paragraphs, plain
from geospatreg._types import Json
from geospatreg._version import SEED
from geospatreg.autocorrelation.permutation import as_seed
from geospatreg.errors import DataError, ModelWarning
from geospatreg.models.description import label
from geospatreg.models.estimators.by_method import estimate
from geospatreg.models.estimators.estimate import Estimate
from geospatreg.models.fitted import Fitted
from geospatreg.models.fitting import fitted_design
from geospatreg.models.inference import lagrange, uneven
from geospatreg.models.inference.covariance import Covariance
from geospatreg.models.simulation import Params, Variance, drawer, relative_variances, true_estimate
from geospatreg.models.spare_weights import warn_if_spare
from geospatreg.models.specification.advice import check_together
from geospatreg.models.specification.assembly import OneOrSeveral, problem_of
from geospatreg.models.specification.design import Design
from geospatreg.models.specification.family import LAG, MODELS, OLS, Model
from geospatreg.models.specification.options import Options, listed
from geospatreg.models.specification.problem import Problem

STAND_IN = "lag_ols"
_KEPT = ["estimate", "se", "lower", "upper"]
_RULES = {"lm_tests": "The LM tests", "aic": "AIC", "bic": "BIC"}


@dataclass(frozen=True, eq=False, repr=False)
class MonteCarlo(Result):
    """`estimates` has a row by replication, model and term. `choices` has the models picked."""

    estimates: pd.DataFrame
    choices: pd.DataFrame
    true_model: str
    seed: int

    @property
    def table(self) -> pd.DataFrame:
        """By model and term: the bias with its own standard error, RMSE, and 95% coverage.

        Bias is the mean estimate less the truth, and RMSE the root of the mean squared difference.
        """
        rows = self.estimates.assign(
            squared=(self.estimates["estimate"] - self.estimates["true"]) ** 2
        )
        groups = rows.groupby(["model", "term"], sort=False)
        true, mean = groups["true"].first(), groups["estimate"].mean()
        columns = {
            "true": true,
            "mean": mean,
            "bias": mean - true,
            "bias_se": groups["estimate"].sem(),
        }
        columns |= {"rmse": groups["squared"].mean() ** 0.5, "sd": groups["estimate"].std()}
        return pd.DataFrame(
            columns | {"mean_se": groups["se"].mean(), "coverage": groups["covered"].mean()}
        )

    @property
    def selection(self) -> pd.DataFrame:
        """How often each rule picks each model.

        The LM tests choose among ols, lag and error. AIC and BIC choose among the fitted models,
        and are left out unless those are the true one and at least one other.
        """
        rules = [rule for rule in _RULES if self.choices[rule].notna().any()]
        shares = {rule: self.choices[rule].value_counts(normalize=True) for rule in rules}
        models = [m for m in MODELS if m == self.true_model or (self.choices == m).any(axis=None)]
        return pd.DataFrame(shares).reindex(models).fillna(0.0).rename_axis("model")

    def to_dict(self) -> Json:
        """The settings, `table` and `selection`."""
        about = {
            "true_model": self.true_model,
            "replications": len(self.choices),
            "seed": self.seed,
        }
        return plain({**about, "table": self.table.reset_index(), "selection": self.selection})

    def summary(self) -> Text:
        """Both tables."""
        hits = self.selection.loc[self.true_model]
        rules = [
            r for r in hits.index if r != "lm_tests" or self.true_model in ("ols", "lag", "error")
        ]
        picked = "; ".join(f"{_RULES[rule]}, {hits[rule]:.1%}" for rule in rules)
        shares = self.selection.map("{:.1%}".format).rename_axis("picked").reset_index()
        table = self.table.assign(coverage=self.table["coverage"].map("{:.1%}".format))
        return Text(
            f"{len(self.choices):,} replications of the {self.true_model} model (seed "
            f"{self.seed})\n\n"
            f"{frame_text(table.reset_index(), 2)}\n\n{frame_text(shares)}\n"
            + paragraphs([f"How often the true model is picked: {picked}."] if rules else [])
        )


@dataclass(frozen=True, eq=False)
class _Study:
    """What each replication does. `fits` gives a model and its options for each label."""

    truth: Estimate
    relative: np.ndarray
    fits: dict[str, tuple[Model, Options]]
    impacts: bool
    seed: int

    def run(self, runs: range) -> list[tuple[list[tuple], tuple]]:
        """For each run: its rows of estimates, and the models that each rule picks."""
        # Fresh filters hold no determinants from other batches, which could change the last digits.
        truth = self.truth.unburdened()
        draw, found = drawer(truth, self.relative), []
        unknown = Covariance(np.zeros((len(truth.params) + 1,) * 2))
        known = self._terms(Fitted(truth, unknown, Options()))["estimate"]
        with collect_warnings(silent=True):
            for run in runs:
                y = draw(np.random.default_rng([self.seed, run]))
                problem, rows = truth.design.problem.with_response(y), []
                fits = {name: self._fit(problem, *how) for name, how in self.fits.items()}
                for name, fitted in fits.items():
                    for term, value, error, lower, upper in self._terms(fitted).itertuples():
                        true = known.get(term, 0.0)
                        rows.append((run, name, term, true, value, error, lower <= true <= upper))
                found.append((rows, self._picks(list(fits.values()), problem)))
        return found

    def _fit(self, problem: Problem, model: Model, options: Options) -> Fitted:
        if model == self.truth.design.model:
            return fitted_design(replace(self.truth.design, problem=problem), options)
        return fitted_design(Design.of(problem, model), options)

    def _terms(self, fitted: Fitted) -> pd.DataFrame:
        """Each parameter's value, standard error and limits, and if asked those of the impacts."""
        value, error = fitted.estimate.sigma2, fitted.covariance.errors[-1]
        reach, table = fitted.covariance.critical_value(0.05) * error, fitted.estimates()[_KEPT]
        table.loc["sigma2"] = [value, error, value - reach, value + reach]
        if not self.impacts:
            return table
        names = [f"{kind}.{term}" for term, kind in fitted.by_column.index]
        return pd.concat([table, fitted.by_column[_KEPT].set_axis(names)])

    def _picks(self, fits: list[Fitted], problem: Problem) -> tuple[str | None, ...]:
        """The model that the LM tests pick and, given a choice, those of lowest AIC and BIC."""
        known = (f.estimate for f in fits if f.design.model == OLS)
        ols = next(known, None) or estimate(Design(problem, OLS), Options())
        tests = uneven if all(f.options.is_robust for f in fits) else lagrange
        by_tests = lagrange.favored(tests.after_least_squares(ols, problem.errors[0]))
        scores = {
            f.design.model.name: f.estimate.criteria() for f in fits if np.isfinite(f.estimate.llf)
        }
        if len(scores) < 2 or self.truth.design.model.name not in scores:
            return by_tests, None, None
        by_aic, by_bic = (list(scores)[i] for i in np.argmin(list(scores.values()), axis=0))
        return by_tests, by_aic, by_bic


def _combinations(
    models: list[str], methods: list[str], covs: list[str], shared: Options
) -> dict[str, tuple[Model, Options]]:
    """Each model with each method and covariance that goes with it, under its label."""
    fits, refusals = {}, []
    for name, method, cov in product(models, methods, covs):
        check_option("model", name, [*MODELS, STAND_IN])
        model, method = (LAG, "ols") if name == STAND_IN else (MODELS[name], method)
        cutoff = shared.cutoff if cov == "hac" else None
        options = replace(shared, method=method, cov=cov, cutoff=cutoff).for_model(model)
        try:
            check_together(model, options)
        except DataError as error:
            refusals.append(error)
        else:
            fits[label(model, method if model.is_spatial else "ols", cov)] = model, options
    if not fits:
        raise refusals[0]
    for refusal in refusals:
        warn(f"The study leaves out one combination: {refusal}", ModelWarning)
    return fits


def monte_carlo(
    formula: str,
    areas: pd.DataFrame,
    w: OneOrSeveral,
    *,
    params: Params,
    model: str | None = None,
    sigma2: Variance = 1.0,
    case_weights: str | pd.Series | None = None,
    error_weights: OneOrSeveral | None = None,
    rho_by: str | pd.Series | None = None,
    regimes: str | pd.Series | None = None,
    models: Sequence[str] | None = None,
    method: str | Sequence[str] = "ml",
    cov: str | Sequence[str] = "classical",
    cutoff: float | None = None,
    impacts: bool = False,
    replications: int = 500,
    seed: int | None = SEED,
    n_jobs: int | None = None,
) -> MonteCarlo:
    """Simulate many times, as `simulate` does, and fit each of `models` to every draw.

    `models` defaults to ols, lag, error and the true one; "lag_ols" is Doreian's least-squares
    stand-in. Each is fitted by every `method` and `cov` that is listed, under a label such as
    "lag_gmm_robust". `impacts` also scores those, as terms such as "total.INC". The work runs on
    joblib, so `n_jobs` or `joblib.parallel_config` spreads it over cores or a Dask cluster, with
    the same results.
    """
    check_whole("replications", replications, 2)
    covs, seed = listed(cov), as_seed(seed)
    for one in covs:  # the draws have no groups to cluster by
        check_option("value of `cov` in a study", one, ("classical", "robust", "hac"))
    shared = Options(
        cov="hac" if "hac" in covs else "classical",
        cutoff=cutoff,
        case_weights=case_weights,
        rho_by=rho_by,
        regimes=regimes,
    )
    problem = problem_of(formula, areas, w, error_weights, shared, with_response=False)
    mean, relative = relative_variances(sigma2, problem)
    truth = true_estimate(problem, params, model, mean).unburdened()
    true_model = truth.design.model.name
    wanted = listed(models or ["ols", "lag", "error", true_model])
    fits = _combinations(wanted, listed(method), covs, shared)
    # The LM tests of least squares are made in every study.
    warn_if_spare(problem, ["ols", true_model, *(model.name for model, _ in fits.values())])
    study = _Study(truth, relative, fits, impacts, seed)
    runs = in_batches("Replications", study.run, (), replications, n_jobs)
    columns = ["replication", "model", "term", "true", "estimate", "se", "covered"]
    estimates = pd.DataFrame([row for rows, _ in runs for row in rows], columns=columns)
    choices = pd.DataFrame([picks for _, picks in runs], columns=list(_RULES))
    return MonteCarlo(estimates, choices, true_model, seed)
