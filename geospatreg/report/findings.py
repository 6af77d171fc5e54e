"""The first page of the memo: the model, what the covariates go with, and whether that holds."""

from collections.abc import Sequence
from dataclasses import dataclass

from geospatreg._messages import name_some
from geospatreg._render import p_phrase
from geospatreg.autocorrelation.result import TestResult
from geospatreg.conclusions.conclusion import Conclusion
from geospatreg.io.tables.field_names import as_term
from geospatreg.maps.labels import area_names
from geospatreg.models.specification import advice
from geospatreg.models.specification.family import MODELS
from geospatreg.report import choice_words, effect_sentences, effect_words
from geospatreg.report.checks import NOT_CHECKED, Check, effect_name

CAUTION = (
    "This reading depends on the weights and the covariates. A missing variable can look like "
    "spatial dependence, and no test here shows cause."
)
_NO_CAUSE = "A covariate that is left out could change any of this. Nothing here shows cause."
_NO_COVARIATES = "With no covariates, this shows where values are high, and not why."
_WITHOUT_SURFACE = (
    "The surface model was not fitted, so a smooth cause that is left out could pass for spillover."
)
_DOUBTS = {
    "lm_error": "the LM test finds dependence left in its errors, which other weights may absorb",
    "hausman": "its coefficients differ from those of OLS more than they should",
    "anselin_kelejian": "dependence is left in its errors",
    "overidentification": "its instruments may be invalid",
    "common_factor": "the common-factor test rejects it",
}


@dataclass(frozen=True)
class Findings:
    """Sentences. `legend` says how to read the `effects` and their `slopes` at some places.

    `remarks` add what a table of those cannot show, and `headlines` repeat the reasons that answer
    the question. `checks` has every check and caution. Of them,
    the `threats` could change the answer, and the rest are summed up in what `held`.
    """

    verdict: str
    reasons: Sequence[str]
    effects: Sequence[str]
    slopes: Sequence[str]
    remarks: Sequence[str]
    headlines: Sequence[str]
    legend: str
    checks: Sequence[str]
    threats: Sequence[str]
    held: Sequence[str]
    pointers: Sequence[str]
    has_covariates: bool

    def in_order(self) -> list[str]:
        """All of them: the reasons before the verdict, and the caution last."""
        legend = [self.legend] if self.effects else []
        told = [*self.effects, *self.slopes, *self.remarks, *legend]
        return [*self.reasons, self.verdict, *told, *self.checks, CAUTION]

    def qualifiers(self) -> dict[str, list[str]]:
        """What follows the table of effects, under its headings."""
        last = _NO_CAUSE if self.has_covariates else _NO_COVARIATES
        doubts = {"What could change it": [*self.threats, *self.held, last]}
        return doubts | ({"Where to look": list(self.pointers)} if self.pointers else {})


def findings(found: Conclusion, moran: TestResult | None, checks: Sequence[Check]) -> Findings:
    """The procedure and its outcome, in words. `moran` is the test of y itself."""
    tests = found.baseline.tests
    cautions = (text for fitted in found.answers.values() for text in fitted.description.cautions)
    special = [text for section in found.leading.sections() for text in section.findings]
    variance, unchecked = _variance(found), [] if checks else [NOT_CHECKED]
    of_model = [*([] if found.surface else _by_model(found)), *_doubts(found), *_skew(found)]
    return Findings(
        verdict=_verdict(found),
        reasons=[
            *(test.finding for test in (moran, tests.get("moran")) if test is not None),
            *choice_words.reasons(found.choice, tests),
            *special,
        ],
        effects=effect_sentences.sentences(found),
        slopes=effect_sentences.slopes(found),
        remarks=effect_sentences.remarks(found),
        headlines=[text for section in found.leading.sections() for text in section.headlines],
        legend=effect_words.legend(found.effects[found.leader]),
        checks=[
            *variance,
            *found.answers[found.leader].description.options,
            *(check.finding for check in checks),
            *unchecked,
            *_overclaims(found),
            *of_model,
            *dict.fromkeys(cautions),
        ],
        threats=[
            *(check.finding for check in checks if check.changes and not _is_weaker(check, found)),
            *(variance if found.leading.cov == "classical" else ()),
            *of_model,
            *([_WITHOUT_SURFACE] if _lacks_surface(found) else ()),
            *found.leading.description.cautions,
            *unchecked,
        ],
        held=_held(checks),
        pointers=_pointers(found, checks),
        has_covariates=bool(found.problem.covariates),
    )


def _is_weaker(check: Check, found: Conclusion) -> bool:
    """Whether it tries classical errors where the data have already ruled them out."""
    return check.name == "classical errors" and (
        bool(_variance(found)) or found.leading.cov == "cluster"
    )


def _held(checks: Sequence[Check]) -> list[str]:
    names = [check.name for check in checks if check.effects is not None and not check.changes]
    if not names:
        return []
    listed = f"{', '.join(names[:-1])} or {names[-1]}" if names[1:] else names[0]
    return [f"No conclusion changes with {listed}."]


def _pointers(found: Conclusion, checks: Sequence[Check]) -> list[str]:
    said = [text for section in found.leading.sections() for text in section.pointers]
    for check in checks:
        if check.areas and not check.changes:
            ids = found.problem.ids
            names = area_names(found.problem.areas, ids[ids.get_indexer(list(check.areas))])
            said.append(f"These areas weigh most on the estimates: {', '.join(names)}.")
    return [*said, *_overclaims(found), *([_meaning(found)] if _lacks_surface(found) else ())]


def _lacks_surface(found: Conclusion) -> bool:
    return found.surface is None and found.choice.reasons is not None


def _meaning(found: Conclusion) -> str:
    return f"Use the {found.leader} model: {found.leading.description.meaning}."


def _skew(found: Conclusion) -> list[str]:
    if not found.is_skewed:
        return []
    y = found.problem.response
    term = as_term(y) if y in found.problem.y_encoder.source else y
    return [
        f"{y} is positive and very skewed, so its few largest values decide the fit. Try "
        f"log({term})."
    ]


def _verdict(found: Conclusion) -> str:
    about, best = found.leading.description, found.chosen.description
    if found.surface:
        start, model = f"The effects are from the {found.leader} model", found.choice.model
        other = f"Of the classical models, {model} fits best"
        if len(found.fits) == 1:
            other = f"The one classical model is {model}"
        return f"{start}: {about.meaning}. {other}: {best.meaning}."
    return f"{_meaning(found)} {_WITHOUT_SURFACE}" if _lacks_surface(found) else _meaning(found)


def _overclaims(found: Conclusion) -> list[str]:
    if not (found.surface and (rows := found.overclaims())):
        return []
    names = name_some(
        [effect_name(row, found, found.effects[found.choice.model]) for row in rows], 6
    )
    rank = ", the best of the classical ones," if len(found.fits) > 1 else ""
    return [
        f"The {found.choice.model} model{rank} would claim more than the data support: a clear "
        f"effect of {names}."
    ]


def _variance(found: Conclusion) -> list[str]:
    is_widened = found.leading is not found.answers[found.leader]
    if not (found.needs_robust or is_widened):
        return []
    cause = "y has two values" if found.needs_robust else "some of the areas that matter are noisy"
    if found.uneven is not None:
        cause = f"Breusch-Pagan test, {p_phrase(found.uneven.p_value)}"
    start = f"The error variance is uneven ({cause})"
    if found.leading.cov != "classical":
        return [f"{start}, so these findings use robust intervals, as the report and --table do."]
    cure = advice.for_uneven_variance(MODELS[found.leader], found.problem.options)
    return [f"{start}, so the intervals may mislead.{cure}"]


def _by_model(found: Conclusion) -> list[str]:
    if not (apart := found.disagreements()):
        return []
    where = "; ".join(
        f"{name_some([effect_words.label(c) for c in steps])} under {model}"
        for model, steps in apart.items()
    )
    return [
        "The choice of model matters. The interval for the effect in all does not overlap the one "
        f"above for {where}."
    ]


def _doubts(found: Conclusion) -> list[str]:
    raised = [
        f"{_DOUBTS[name]} ({p_phrase(test.p_value)})" for name, test in found.doubts().items()
    ]
    if found.cancels:
        raised.append(
            "rho and lambda have opposite signs and partly cancel, which makes the effects through "
            "neighbors unreliable"
        )
    return [f"Doubts about the {found.leader} model: {'; '.join(raised)}."] if raised else []
