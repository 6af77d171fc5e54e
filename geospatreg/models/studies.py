"""Monte Carlo studies: how well the estimators and tests do on a given map."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from geospatreg._messages import check_option, check_whole, collect_warnings
from geospatreg._progress import progress
from geospatreg._render import Result, Text, frame_text, paragraphs, plain
from geospatreg._version import SEED
from geospatreg.autocorrelation.permutation import as_seed
from geospatreg.models.design import MODELS, Design, Problem
from geospatreg.models.diagnostics import favored, lagrange_tests
from geospatreg.models.estimate import estimate
from geospatreg.models.simulation import Params, Truth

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
        """By model and term: the bias with its own standard error, RMSE, and 95% coverage."""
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

    def to_dict(self) -> dict[str, Any]:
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


def _design(truth: Truth, problem: Problem, model: str) -> Design:
    if model == truth.design.model:
        return Design(problem, model, truth.design.lagged)
    return problem.design("lag" if model == STAND_IN else model)


def _replicate(
    truth: Truth, models: Sequence[str], seed: int, runs: range
) -> tuple[list[tuple], list[tuple]]:
    # Fresh filters hold no determinants from other batches, which could change the last digits.
    base = truth.design.problem.refreshed()
    truth = replace(truth, design=replace(truth.design, problem=base))
    draw, rows, choices = truth.drawer(), [], []
    known = truth.params | {"sigma2": truth.sigma2}
    with collect_warnings(silent=True):
        for run in runs:
            problem, scores = base.with_response(draw(np.random.default_rng([seed, run]))), {}
            for model in models:
                found = estimate(
                    _design(truth, problem, model), "ols" if model == STAND_IN else "ml"
                )
                values, errors = np.r_[found.params, found.sigma2], np.sqrt(found.cov.diagonal())
                reach = found.critical_value(0.05)
                for term, value, error in zip(
                    [*found.design.parameters, "sigma2"], values, errors, strict=True
                ):
                    true = known.get(term, 0.0)
                    rows.append(
                        (run, model, term, true, value, error, abs(value - true) <= reach * error)
                    )
                if model != STAND_IN:
                    scores[model] = (
                        len(values) * np.array([2, np.log(len(problem.y))]) - 2 * found.llf
                    )
            ols = estimate(problem.design("ols"))
            tests = lagrange_tests(ols, problem.w2, ols.design.basis()[0][:, :-1])
            best = (
                np.argmin(list(scores.values()), axis=0)
                if len(scores) > 1 and truth.design.model in scores
                else ()
            )
            choices.append((favored(tests), *([list(scores)[i] for i in best] or [None, None])))
    return rows, choices


def monte_carlo(
    formula: str,
    areas: pd.DataFrame,
    w: Any,
    *,
    params: Params,
    model: str | None = None,
    sigma2: float = 1.0,
    error_weights: Any = None,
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
    truth, seed = (
        Truth.of(problem.without_geometry(), params, model, sigma2),
        as_seed(seed),
    )
    wanted = (
        [models]
        if isinstance(models, str)
        else models or ["ols", "lag", "error", truth.design.model]
    )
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
    return MonteCarlo(estimates, picks, truth.design.model, seed)
