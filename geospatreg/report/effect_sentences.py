"""A sentence for each effect, and others on how it varies and what it cannot be told from."""

import pandas as pd

from geospatreg._render import p_phrase
from geospatreg.autocorrelation.result import LEVEL
from geospatreg.conclusions.conclusion import Conclusion
from geospatreg.conclusions.contrasts import Contrast
from geospatreg.conclusions.effects import Profile, signs
from geospatreg.models.answers import LIMITS
from geospatreg.models.specification.scales import Outcome
from geospatreg.report.effect_words import interval, label, per, value_text


def sentences(found: Conclusion) -> list[str]:
    """One for each effect that is stated."""
    effects, outcome = found.effects[found.leader], found.leading.effects.outcome
    return [_sentence(contrast, effects.loc[contrast.term], outcome) for contrast in found.told]


def _sentence(contrast: Contrast, effects: pd.DataFrame, outcome: Outcome) -> str:
    def told(kind: str) -> str:
        doubt = ", so unclear" if unclear[kind] and not all(unclear.values()) else ""
        return interval(effects.loc[kind, LIMITS], outcome.unit, doubt)

    words = per(contrast) + ("," if contrast.regime or contrast.along else "")
    if effects[LIMITS].isna().any(axis=None):
        return f"{words} has no interval, since the data cannot give it a standard error."
    unclear = (signs(effects) == "unclear").to_dict()
    if all(unclear.values()):
        where = " in all" if len(effects) > 1 else ""
        return f"{words} goes with no clear difference in {outcome.name}: {told('total')}{where}."
    start = f"{words} goes with a difference in {outcome.name} of"
    if len(effects) == 1:
        return f"{start} {told('total')}."
    return (
        f"{start} {told('direct')} at home, {told('indirect')} through neighbors, and "
        f"{told('total')} in all."
    )


def where(profile: Profile, value: object) -> str:
    """One place on a profile."""
    return f"where {profile.by} = {value_text(value)}"


def slopes(found: Conclusion) -> list[str]:
    """For each profile, the effect in each class, or at a low and a high value."""
    unit, said = found.leading.effects.outcome.unit, []
    for profile in found.profiles:
        parts = [
            f"{interval(limits, unit)} {where(profile, value)}"
            for value, limits in profile.typical.xs("total", level="kind").iterrows()
        ]
        said.append(f"In all, {per(profile.contrast)} goes with {', and '.join(parts)}.")
    return said


def remarks(found: Conclusion) -> list[str]:
    """What a table of average effects cannot show."""
    if found.effects[found.leader].empty and found.contrasts:
        return ["The estimate of rho is outside its bounds, so there are no effects to report."]
    said, seen = [], set()
    for contrast in found.told:
        own = [_shape(profile) for profile in found.profiles if profile.contrast is contrast]
        test = found.joint_tests.get(contrast.variable)
        joint = f"joint test, {p_phrase(test.p_value)}" if test else "they have no joint test"
        if contrast.along:
            names = " and ".join([contrast.variable, *contrast.along])
            own.append(
                f"{names} move together, so the data cannot tell their effects apart. The figure "
                f"is for them as one ({joint}). Keep one of them in the formula."
            )
        elif own and test and contrast.variable not in seen:
            verdict = "matter" if test.p_value <= LEVEL else "do not clearly matter"
            own.append(
                f"Taken together, the terms that hold {contrast.variable} {verdict} ({joint})."
            )
            seen.add(contrast.variable)
        said += [" ".join(own)] if own else []
    return said + _many_classes(found) + _not_followed(found)


def _shape(profile: Profile) -> str:
    name, is_own = label(profile.contrast), profile.by == profile.contrast.source
    test, signs_seen = profile.varies, set(signs(profile.curve.xs(profile.nearest, level="kind")))
    verb, cited = "may vary", ", but the data give no test of that"
    if test:
        verb = "varies" if test.p_value <= LEVEL else "does not clearly vary"
        cited = f" ({p_phrase(test.p_value)})"
    cause = "along its range" if is_own else f"with {profile.by}"
    text = f"The effect of {name} {verb} {cause}{cited}."
    start = "At home, the" if profile.nearest == "direct" else "The"
    is_reversed = {"positive", "negative"} <= signs_seen
    if not profile.turns or not (is_own or is_reversed):
        return (
            f"{text} {start} fitted curve has no turning point within the data." if is_own else text
        )
    places = " and at ".join(
        f"{value_text(x)} ({share:.0%} of areas lie below)" for x, share in profile.turns[:3]
    )
    turn = "fitted curve turns" if is_own else "effect changes sign"
    doubt = "" if is_reversed else ", but the data do not show clearly that it does"
    return f"{text} {start} {turn} at {profile.by} = {places}{doubt}."


def _many_classes(found: Conclusion) -> list[str]:
    """Tested together, since a rare base class would make every contrast unclear."""
    said = []
    for name in dict.fromkeys(c.variable for c in found.contrasts if c not in found.told):
        test = found.joint_tests.get(name)
        verdict = "differ" if test and test.p_value <= LEVEL else "do not clearly differ"
        start = (
            f"The classes of {name} {verdict} (joint test, {p_phrase(test.p_value)})."
            if test
            else f"{name} has many classes."
        )
        said.append(f"{start} The tables compare each with the base class.")
    return said


def _not_followed(found: Conclusion) -> list[str]:
    problem = found.problem
    moved = {j for contrast in found.contrasts for j in contrast.change.columns}
    names = [problem.names[j] for j in problem.covariates if j not in moved]
    if not names:
        return []
    return [
        f"No effect is given through {', '.join(names[:5])}: the formula cannot be followed there. "
        "Store such a term as a column of the layer."
    ]
