"""A trial of the answer, in words."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import pandas as pd

from geospatreg._messages import count, name_some
from geospatreg._render import Result, Text, paragraphs, plain
from geospatreg._types import Json
from geospatreg.conclusions.conclusion import Conclusion
from geospatreg.conclusions.odd_areas import OddArea
from geospatreg.conclusions.trials import TOO_MANY_ALARMS, Trial
from geospatreg.maps.labels import area_names
from geospatreg.report.effect_words import PLACES, interval, label, labelled, value_text

NOT_CHECKED = "The answer was not checked by refits. To do that, pass checks=True (--checks)."
_MOST_WITH_FIGURES = 3
_SHIFTS = {
    "unclear": "is no longer clear",
    "positive": "becomes clearly positive",
    "negative": "becomes clearly negative",
    "moved": "moves outside its interval",
}
_OBSTACLES = {
    "refused": "This fit does not allow them.",
    "several": "The model has several sets already.",
    "none": "None could be built from this layer.",
}


@dataclass(frozen=True, eq=False, repr=False)
class Check(Result):
    """The `effects` under another assumption, and the conclusions that `changes`.

    `chosen` is the model that would be chosen under it, where that was tried. A check that could
    not be made has no effects, and `skipped` says why. The placebo check has
    `false_alarms`: for each model, the share of meaningless covariates that came out clear. The
    check of influence has the `areas` that it left out, each with what is odd about it.
    """

    name: str
    effects: pd.DataFrame | None = None
    changes: tuple[str, ...] = ()
    chosen: str | None = None
    skipped: str | None = None
    false_alarms: Mapping[str, float] | None = None
    areas: Mapping[Hashable, str] | None = None

    @property
    def finding(self) -> str:
        """The outcome in a sentence."""
        if self.skipped:
            return f"Not checked with {self.name}. {self.skipped}"
        if self.false_alarms:
            rates = " and ".join(
                f"{share:.0%} under the {model} model" for model, share in self.false_alarms.items()
            )
            doubt = "".join(f" So {change}." for change in self.changes)
            return (
                f"Of {self.name}, which are meaningless smooth covariates, the share that comes "
                f"out clear is {rates}. It should be about 5%.{doubt}"
            )
        if not self.changes:
            return f"With {self.name}, no conclusion changes."
        odd = "".join(f" {text}" for text in (self.areas or {}).values())
        return f"With {self.name}, {'; '.join(self.changes)}.{odd}"

    def to_dict(self) -> Json:
        """The fields, and the finding."""
        effects = None if self.effects is None else self.effects.reset_index()
        names = ("name", "finding", "changes", "chosen", "skipped", "false_alarms", "areas")
        return plain({**{name: getattr(self, name) for name in names}, "effects": effects})

    def summary(self) -> Text:
        """The finding."""
        return Text(paragraphs([self.finding]))


def check_of(trial: Trial, found: Conclusion) -> Check:
    """Put a trial in words."""
    name = _name(trial)
    if trial.false_alarms:
        shares = {model: n / int(trial.to or 1) for model, n in trial.false_alarms.items()}
        are_many = trial.false_alarms.get(found.leader, 0) >= TOO_MANY_ALARMS
        doubts = ("the intervals of smooth covariates may be too narrow",) if are_many else ()
        return Check(name, changes=doubts, false_alarms=shares)
    if trial.effects is None:
        return Check(name, skipped=_OBSTACLES.get(str(trial.obstacle), str(trial.obstacle)))
    changes = []
    if trial.chosen not in (None, found.choice.model):
        changes.append(f"the {trial.chosen} model would be chosen")
    changes += _shifts(trial, trial.effects, found)
    for claim, (lost, gained) in trial.claims.items():
        changes += [f"the {claim} is no longer clear in {count(lost, 'area')}"] if lost else []
        changes += (
            [f"the {claim} becomes clear in {count(gained, 'further area')}"] if gained else []
        )
    areas = {area.label: _oddness(area, found) for area in trial.areas}
    effects = labelled(trial.effects, found)
    return Check(name, effects, tuple(changes), trial.chosen, areas=areas or None)


def _name(trial: Trial) -> str:
    name = f"{trial.to or 'other'} {trial.varies}"
    if trial.varies == "gaps":
        name = f"the {count(int(trial.to), 'area') if trial.to else 'areas'} with no y kept"
    elif trial.varies == "areas":
        name = (
            "the most influential area"
            if trial.to == 1
            else f"the {trial.to} most influential areas"
        )
        name += " left out"
    elif trial.varies == "simpler":
        name = f"the area effects left out ({trial.to})"
    return f"{name}, in the {trial.model} model" if trial.model else name


def effect_name(row: tuple[str, str], found: Conclusion, effects: pd.DataFrame) -> str:
    """An effect's covariate and, if the model has spillover, its place."""
    name = next(label(contrast) for contrast in found.contrasts if contrast.term == row[0])
    return f"{name} {PLACES[row[1]]}" if len(effects.loc[row[0]]) > 1 else name


def _shifts(trial: Trial, effects: pd.DataFrame, found: Conclusion) -> list[str]:
    """Each with its new figure if they are few, or else in groups."""
    said = [f"{row} {_SHIFTS[to]}" for row, to in trial.shifts.items() if isinstance(row, str)]
    rows = {row: _SHIFTS[to] for row, to in trial.shifts.items() if not isinstance(row, str)}
    for shift in dict.fromkeys(rows.values()):
        alike = [row for row in rows if rows[row] == shift]
        names = [effect_name(row, found, effects) for row in alike]
        if len(alike) > _MOST_WITH_FIGURES:
            said.append(f"each of these effects {shift}: {name_some(names, 6)}")
            continue
        for row, name in zip(alike, names, strict=True):
            figure = interval(effects.loc[row], found.leading.effects.outcome.unit)
            said.append(f"the effect of {name} {shift}: {figure}")
    return said


def _oddness(area: OddArea, found: Conclusion) -> str:
    facts = [
        f"{odd.column} is {value_text(odd.value)}, where 9 areas in 10 have "
        f"{' to '.join(map(value_text, odd.usual))}"
        for odd in area.values
    ]
    if area.residual is not None:
        start = f"{area.y[0]} is {value_text(area.y[1])}," if area.y else "the response is"
        side = "above" if area.residual > 0 else "below"
        facts.append(f"{start} {abs(area.residual):.1f} standard deviations {side} its fit")
    ids = found.problem.ids
    name = area_names(found.problem.areas, ids[[ids.get_loc(area.label)]])[0]
    told = "; ".join(facts) or "no single value is odd"
    return f"In {name}, with a Cook's distance of {value_text(area.cook, 2)}, {told}."
