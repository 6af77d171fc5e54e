"""Monte Carlo studies: how well the estimators and tests do on a given map."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from geospatreg._messages import check_option, check_whole, collect_warnings
from geospatreg._progress import progress
from geospatreg._render import Result, Text, frame_text, paragraphs, plain
from geospatreg._types import Json
from geospatreg._version import SEED
from geospatreg.autocorrelation.permutation import as_seed
from geospatreg.models.estimators.choice import estimate
from geospatreg.models.estimators.estimate import Estimate
from geospatreg.models.fitted import Fitted
from geospatreg.models.fitting import fitted_design
from geospatreg.models.inference.lagrange import after_least_squares, favored
from geospatreg.models.simulation import Params, drawer, true_estimate
from geospatreg.models.specification.design import Design
from geospatreg.models.specification.family import LAG, MODELS, OLS
from geospatreg.models.specification.options import Options
from geospatreg.models.specification.problem import Problem, WeightsOrName

STAND_IN = "lag_ols"
# Replications per task. It is fixed, so that results do not depend on the number of workers.
_BATCH = 20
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


def _fit(truth: Estimate, problem: Problem, model: str) -> Fitted:
    if model == STAND_IN:
        return fitted_design(Design(problem, LAG), Options("ols"))
    if model == truth.design.model.name:
        return fitted_design(replace(truth.design, problem=problem), Options())
    return fitted_design(Design.of(problem, MODELS[model]), Options())


def _scored(fitted: Fitted, known: dict[str, float]) -> list[tuple]:
    """For each parameter: its name, true value, estimate, standard error, and if it is covered."""
    names = [*fitted.design.parameters, "sigma2"]
    values, reach = (
        [*fitted.estimate.params, fitted.estimate.sigma2],
        fitted.covariance.critical_value(0.05),
    )
    rows = []
    for name, value, error in zip(names, values, fitted.covariance.errors, strict=True):
        true = known.get(name, 0.0)
        rows.append((name, true, value, error, abs(value - true) <= reach * error))
    return rows


def _picks(fits: dict[str, Fitted], problem: Problem, true_model: str) -> tuple[str | None, ...]:
    """The model that the LM tests pick, and those of lowest AIC and BIC if there is a choice."""
    ols = fits[OLS.name].estimate if OLS.name in fits else estimate(Design(problem, OLS))
    by_tests = favored(after_least_squares(ols, problem.errors[0].links))
    scores = {name: f.estimate.criteria() for name, f in fits.items() if name != STAND_IN}
    if len(scores) < 2 or true_model not in scores:
        return by_tests, None, None
    by_aic, by_bic = (list(scores)[i] for i in np.argmin(list(scores.values()), axis=0))
    return by_tests, by_aic, by_bic


def _replicate(
    truth: Estimate, models: Sequence[str], seed: int, runs: range
) -> tuple[list[tuple], list[tuple]]:
    # Fresh filters hold no determinants from other batches, which could change the last digits.
    truth = truth.unburdened()
    design, draw, rows, choices = truth.design, drawer(truth), [], []
    known = dict(zip(design.parameters, truth.params.tolist(), strict=True)) | {
        "sigma2": truth.sigma2
    }
    with collect_warnings(silent=True):
        for run in runs:
            problem = design.problem.with_response(draw(np.random.default_rng([seed, run])))
            fits = {model: _fit(truth, problem, model) for model in models}
            for model, fitted in fits.items():
                rows += [(run, model, *scores) for scores in _scored(fitted, known)]
            choices.append(_picks(fits, problem, design.model.name))
    return rows, choices


def monte_carlo(
    formula: str,
    areas: pd.DataFrame,
    w: WeightsOrName,
    *,
    params: Params,
    model: str | None = None,
    sigma2: float = 1.0,
    error_weights: WeightsOrName | None = None,
    models: Sequence[str] | None = None,
    replications: int = 500,
    seed: int | None = SEED,
    n_jobs: int | None = None,
) -> MonteCarlo:
    """Simulate many times, as `simulate` does, and fit each of `models` to every draw.

    `models` defaults to ols, lag, error and the true one; "lag_ols" is Doreian's least-squares
    stand-in. The work runs on joblib, so `n_jobs` or `joblib.parallel_config` spreads it over
    cores or a Dask cluster, with the same results.
    """
    from joblib import Parallel, delayed

    check_whole("replications", replications, 2)
    problem = Problem.of(formula, areas, w, error_weights, with_response=False)
    truth, seed = true_estimate(problem, params, model, sigma2).unburdened(), as_seed(seed)
    if isinstance(models, str):
        models = [models]
    wanted = models or ["ols", "lag", "error", truth.design.model.name]
    wanted = list(dict.fromkeys(wanted))
    for name in wanted:
        check_option("model", name, [*MODELS, STAND_IN])
    batches = [range(i, min(i + _BATCH, replications)) for i in range(0, replications, _BATCH)]
    tasks = (delayed(_replicate)(truth, wanted, seed, runs) for runs in batches)
    rows, choices = [], []
    with progress("Replications", replications) as advance:
        for more_rows, more_choices in Parallel(n_jobs, return_as="generator")(tasks):
            rows += more_rows
            choices += more_choices
            advance(len(more_choices))
    columns = ["replication", "model", "term", "true", "estimate", "se", "covered"]
    estimates, picks = (
        pd.DataFrame(rows, columns=columns),
        pd.DataFrame(choices, columns=list(_RULES)),
    )
    return MonteCarlo(estimates, picks, truth.design.model.name, seed)
