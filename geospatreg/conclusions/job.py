"""The whole job, as one value: the tests of the response, the fits, the choice and the trials."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache

from geospatreg._memory import give_back_memory
from geospatreg._progress import progress
from geospatreg._threads import blas_for, meanwhile
from geospatreg.autocorrelation import (
    Correlogram,
    LocalMoran,
    TestResult,
    correlogram,
    local_moran,
    moran,
)
from geospatreg.conclusions.conclusion import Conclusion, Plan
from geospatreg.conclusions.optional import optional
from geospatreg.conclusions.trials import Trial, is_affordable, run_trials
from geospatreg.models.answers import Answers
from geospatreg.models.specification.problem import Problem
from geospatreg.models.specification.request import Request
from geospatreg.weights.core import Weights

# Larger maps need fewer permutations, and their far orders hold too many pairs.
_LARGE = 50_000
# On smaller maps a thread gains nothing, and on huge ones the fits need all the memory.
_BESIDE_FROM, _HUGE = 2_000, 300_000


@dataclass(frozen=True, eq=False)
class Pattern:
    """The tests of the response. They are None where the weights leave nothing to test."""

    moran: TestResult | None = None
    local: LocalMoran | None = None
    correlogram: Correlogram | None = None


def pattern_of(fitted: Answers, seed: int, permutations: int | None) -> Pattern:
    """Test a model's response or, if that is counts, its rates."""
    problem, size = fitted.problem, fitted.exposure
    y, links = problem.response_by_area, problem.on_observed(problem.base).links
    if y.empty:
        return Pattern()
    if size is not None:
        y = y[size[y.index] > 0]
        size, links = size[y.index], links.subset(y.index)
    w, is_large = Weights(links), problem.n > _LARGE
    draws, orders = permutations or (199 if is_large else 999), 3 if is_large else 6
    overall = optional(
        "Moran's I", lambda: moran(y, w, exposure=size, permutations=draws, seed=seed)
    )
    if overall is None:
        return Pattern()
    # This takes the most memory, so it comes before the surface model's tests take theirs.
    steps = None
    if size is None:
        steps = optional("the correlogram", lambda: correlogram(y, w, max_order=orders))
    local = local_moran(y, w, exposure=size, permutations=permutations, seed=seed)
    return Pattern(overall, local, steps)


class Watcher:
    """Is shown each part of the job as soon as it is known. This one does nothing with it."""

    def fitted(self, model: Answers) -> None:
        """One model."""

    def tested(self, pattern: Pattern) -> None:
        """The tests of the response. They may come from another thread."""

    def concluded(self, found: Conclusion) -> None:
        """All the models, before the trials."""


@dataclass(frozen=True, eq=False)
class Job:
    """What to fit, and how to test and check it. `checks` of None are made if they are cheap."""

    request: Request
    plan: Plan
    checks: bool | None
    seed: int
    permutations: int | None

    def run(
        self, problem: Problem, noted: Sequence[str], watcher: Watcher
    ) -> tuple[Conclusion, list[Trial], Pattern]:
        """Do it. The response is tested beside the last fit, or on a huge map beside the
        diagnostics. Both leave a core idle at times.
        """
        is_beside, is_huge = problem.n >= _BESIDE_FROM, problem.n > _HUGE
        fits: list[Answers] = []

        def tidy() -> None:
            if is_huge:
                give_back_memory()

        def test() -> Pattern:
            pattern = pattern_of(fits[0], self.seed, self.permutations)
            watcher.tested(pattern)
            return pattern

        @cache
        def start_testing() -> Callable[[], Pattern]:
            return stack.enter_context(meanwhile(test, is_beside))

        def on_fit(fitted: Answers) -> None:
            watcher.fitted(fitted)
            tidy()
            fits.append(fitted)
            if len(fits) >= len(self.plan.models) - 1 and not is_huge:
                start_testing()

        with blas_for(problem.n), ExitStack() as stack:
            try:
                found = self.plan.conclude(problem, noted, on_fit)
                start_testing()
                for model, fitted in found.answers.items():
                    _ = fitted.tests, found.trusted(model)
                _ = found.chosen.tests, found.leading.tests, found.effects
                watcher.concluded(found)
                is_checked = is_affordable(problem) if self.checks is None else self.checks
                trials = run_trials(found, self.plan, self.request, self.seed) if is_checked else []
            finally:
                problem.release()
                tidy()
            with progress("Testing the response"):
                wait = start_testing()
                return found, trials, wait()
