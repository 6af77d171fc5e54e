"""Whether the answer holds under other standard errors, other weights, and with gaps kept."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Literal

import geopandas as gpd
import numpy as np
import pandas as pd

from geospatreg._messages import collect_warnings
from geospatreg._progress import progress
from geospatreg.autocorrelation.result import LEVEL
from geospatreg.conclusions.conclusion import Conclusion, Plan, dependence
from geospatreg.conclusions.contrasts import carried_over
from geospatreg.conclusions.effects import effects_of, signs
from geospatreg.conclusions.odd_areas import OddArea, most_influential
from geospatreg.errors import GeospatregError
from geospatreg.models.answers import Answers
from geospatreg.models.result import answers_of
from geospatreg.models.specification.assembly import links_for
from geospatreg.models.specification.problem import Problem
from geospatreg.models.specification.request import Request
from geospatreg.weights.core import Weights

# By default, larger maps and wider weights are spared the refits.
_MOST_AREAS, _MOST_LINKS = 5_000, 100_000
_PLACEBOS = 40
# Of 40 placebos, chance makes this many clear once in 70 times.
TOO_MANY_ALARMS = 6
_FOR_POLYGONS = ("queen", "knn:6", "border", "gabriel")
_FOR_OTHERS = ("knn:6", "gabriel", "knn:10")


@dataclass(frozen=True, eq=False)
class Trial:
    """A refit that `varies` one assumption: errors, weights, gaps, areas or area effects.

    `chosen` is the model that would then be chosen. `shifts` has the parameters, and the effects by
    term and kind, that get another sign or else have "moved" outside their first interval. `claims`
    counts the areas that lose and gain a claim. A trial that could not be made has an `obstacle`.
    `model` is given if it is not the one that the effects come from. Of some placebos, each model
    raises `false_alarms`. The `areas` that are left out are the most influential.
    """

    varies: Literal["errors", "weights", "gaps", "areas", "simpler", "placebos"]
    to: str | int | None = None
    effects: pd.DataFrame | None = None
    chosen: str | None = None
    shifts: Mapping[str | tuple[str, str], str] = field(default_factory=dict)
    claims: Mapping[str, tuple[int, int]] = field(default_factory=dict)
    false_alarms: Mapping[str, int] = field(default_factory=dict)
    model: str | None = None
    areas: Sequence[OddArea] = ()
    obstacle: Literal["refused", "several", "none"] | GeospatregError | None = None


def is_affordable(problem: Problem) -> bool:
    """Whether the trials take only a moment."""
    return (
        len(problem.ids) <= _MOST_AREAS
        and problem.n <= 5 * _MOST_AREAS
        and problem.w.raw.nnz <= _MOST_LINKS
    )


def run_trials(found: Conclusion, plan: Plan, request: Request, seed: int) -> list[Trial]:
    """All that apply. Their warnings are about other fits than the user's, and are dropped."""
    with collect_warnings(silent=True), progress("Checking the answer"):
        trials = _other_errors(found)
        if isinstance(request.w, Mapping) or isinstance(request.error_weights, Mapping):
            trials.append(Trial("weights", obstacle="several"))
        else:
            trials += _other_weights(found, plan, request) or [Trial("weights", obstacle="none")]
        trials += _gaps_kept(found, plan, request) + _without_odd_areas(found, plan, request)
        return trials + _simpler(found) + _placebos(found, seed)


def _problem_of(altered: Request, plan: Plan) -> Problem:
    """The data of a request that a trial has altered, which is checked as the user's was."""
    plan.check(altered)
    return altered.problem()


def _other_errors(found: Conclusion) -> list[Trial]:
    if (own := found.leading.cov) is None:
        return []
    cov = "robust" if own == "classical" else "classical"
    other = found.answers[found.leader].with_errors(cov)
    trial = Trial("errors", cov, obstacle="refused")
    return [_compared(trial, found, found.leading, other) if other else trial]


def _other_weights(found: Conclusion, plan: Plan, request: Request) -> list[Trial]:
    """Under the first two other weights for which the leading model can be fitted."""
    other: Answers | None
    trials, model, cov = [], found.leader, found.leading.cov
    for name, w in _sensible_weights(found.problem):
        with suppress(GeospatregError):
            problem = _problem_of(replace(request, w=w, error_weights=None), plan)
            if found.surface:  # it rests on no choice, so the other models need no refits
                other, chosen = answers_of(plan.fit(problem, model)), None
            else:
                again = replace(plan, defaults=True).conclude(problem)
                other = again.answers.get(model)
                chosen = None if again.choice.reasons is None else again.choice.model
            # The same kind of errors, so that only the weights differ.
            if other := other and (other.with_errors(cov) if cov else other):
                trial = Trial("weights", name, chosen=chosen)
                trials.append(_compared(trial, found, found.leading, other))
        if len(trials) == 2:
            break
    return trials


def _sensible_weights(problem: Problem) -> Iterator[tuple[str, Weights]]:
    """Common weights that the layer allows, and that differ from those in use."""
    areas = problem.areas
    if not isinstance(areas, gpd.GeoDataFrame):
        return
    has_polygons = areas.geom_type.str.contains("Polygon", na=False).any()
    for name in _FOR_POLYGONS if has_polygons else _FOR_OTHERS:
        try:
            links = links_for(name, areas)
            gaps = abs(links.subset(problem.ids).matrix - problem.w.matrix)
        except GeospatregError:
            continue
        if links.name != problem.w.name and gaps.sum() > 0.05 * problem.w.matrix.sum():
            yield name, Weights(links)


def _gaps_kept(found: Conclusion, plan: Plan, request: Request) -> list[Trial]:
    if request.options.missing != "drop" or len(found.problem.ids) == len(request.areas):
        return []
    # A missing area shows nothing of its variance, so both sides use classical errors.
    options = replace(request.options, missing="keep", cov="classical", cutoff=None, cluster=None)
    altered = replace(request, options=options)
    try:
        whole = altered.problem()
        if not whole.has_gaps:  # only covariates were missing, so there is nothing to refuse
            return []
        if not _is_allowed(altered, plan):
            return [Trial("gaps", obstacle="refused")]
        kept = answers_of(plan.fit(whole, found.choice.model))
    except GeospatregError as error:
        return [Trial("gaps", obstacle=error)]
    before = found.answers[found.choice.model].with_errors("classical") or found.chosen
    gaps, model = int(np.isnan(whole.y).sum()), found.choice.model
    trial = Trial("gaps", gaps, model=None if model == found.leader else model)
    return [_compared(trial, found, before, kept)]


def _is_allowed(altered: Request, plan: Plan) -> bool:
    try:
        plan.check(altered)
    except GeospatregError:
        return False
    return True


def _without_odd_areas(found: Conclusion, plan: Plan, request: Request) -> list[Trial]:
    """Without the most influential area, or if that changes nothing, without the first few."""
    if not found.told or found.cook is None:
        return []
    areas, cov, trials = most_influential(found.leading, found.cook), found.leading.cov, []
    for some in [areas[:size] for size in sorted({1, len(areas)}) if areas]:
        rest = request.areas.drop([area.label for area in some])
        with suppress(GeospatregError):
            problem = _problem_of(replace(request, areas=rest), plan)
            other = answers_of(plan.fit(problem, found.leader))
            if same := other.with_errors(cov) if cov else other:
                trial = _compared(Trial("areas", len(some), areas=some), found, found.leading, same)
                trials = [replace(trial, claims={})]
                if trial.shifts:
                    break
    return trials


def _simpler(found: Conclusion) -> list[Trial]:
    """Area effects can take over a smooth covariate's effect, or turn it round."""
    simpler = found.leading.simpler
    if simpler is None or not found.told:
        return []
    return [
        replace(
            _compared(Trial("simpler", simpler.model), found, found.leading, simpler), claims={}
        )
    ]


def _placebos(found: Conclusion, seed: int) -> list[Trial]:
    """Under the model that the effects come from, and under the chosen one."""
    models = dict.fromkeys([found.leader, found.choice.model])
    p_values = {model: found.trusted(model).placebos(_PLACEBOS, seed) for model in models}
    alarms = {model: int((p < LEVEL).sum()) for model, p in p_values.items() if p is not None}
    return [Trial("placebos", _PLACEBOS, false_alarms=alarms)] if alarms else []


def _compared(trial: Trial, found: Conclusion, before: Answers, after: Answers) -> Trial:
    """A conclusion is the sign of rho, lambda or an effect, an effect's interval, or a claim."""
    old, new = (effects_of(f, carried_over(found.contrasts, f.problem)) for f in (before, after))
    shifts: dict = {**found.shifts(old, new)}
    if before.model == after.model and found.surface is None:  # the findings state rho and lambda
        was, now = (signs(dependence(fitted)) for fitted in (before, after))
        shifts = {
            name: now[name] for name in was.index if now.get(name, was[name]) != was[name]
        } | shifts
    claims = {}
    for claim, name in before.by_area.claims.items():
        was, now = before.by_area.fields[name], after.by_area.fields[name]
        # A probability that only slips past the line is no change of mind.
        lost, gained = ((was > 0.95) & (now < 0.9)).sum(), ((was < 0.9) & (now > 0.95)).sum()
        claims[claim] = (int(lost), int(gained) if gained > (was > 0.95).sum() / 10 else 0)
    return replace(trial, effects=new, shifts=shifts, claims=claims, obstacle=None)
