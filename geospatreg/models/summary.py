"""Any fit as text."""

import math
from collections.abc import Sequence

from geospatreg._render import Text, frame_text, number, paragraphs
from geospatreg.autocorrelation.result import Tests, soundest_p, tests_table
from geospatreg.models.answers import Answers, Measure
from geospatreg.models.specification.changes import tied_note
from geospatreg.models.variables import effects_by_variable


def measure_text(measure: Measure, digits: int = 4) -> str:
    """A measure's value, or nothing if the model has none."""
    if math.isnan(measure.value):
        return ""
    return (
        format(measure.value, measure.layout) if measure.layout else number(measure.value, digits)
    )


def tests_text(tests: Tests, title: str) -> str:
    """A table of tests."""
    table = tests_table(tests)[["name", "statistic", "df"]]
    table["p_value"] = [soundest_p(test) for test in tests.values()]
    return frame_text(table.rename(columns={"name": title}))


def summary_of(fitted: Answers, warnings: Sequence[str]) -> Text:
    """The table of estimates, measures of fit, effects, diagnostics and warnings."""
    about, effects = fitted.description, fitted.effects
    table = fitted.estimates().rename(columns={"z": about.ratio_name})
    if fitted.simpler:
        name, beside = fitted.simpler.model, fitted.simpler.estimates()
        table[name], table[f"{name}_se"] = beside["estimate"], beside["se"]
    measures = [
        f"{m.label} {measure_text(m)}" + ("" if m.se is None else f" ({number(m.se)})")
        for m in fitted.measures
        if measure_text(m)
    ]
    parts = ["\n".join([*about.heading, *about.options]), frame_text(table.reset_index())]
    parts.append("\n".join("   ".join(measures[i : i + 4]) for i in range(0, len(measures), 4)))
    if effects.adds:
        usual = effects.usual.rename_axis(effects.key.replace("_", " ")).reset_index()
        parts.append(f"{frame_text(usual)}\n{paragraphs([tied_note(effects.tied)])}".rstrip())
    if effects.tied:
        whole = (
            effects_by_variable(fitted)
            .query("se != 0")
            .rename_axis(["effects by variable", "kind"])
        )
        parts.append(frame_text(whole.reset_index(), 2))
    if fitted.tests:
        parts.append(tests_text(fitted.tests, "test"))
    said = [*about.cautions]
    uneven = fitted.tests.get("breusch_pagan")
    if uneven and uneven.notes and not any(uneven.notes[0] in text for text in warnings):
        said.append(f"The error variance looks uneven. {uneven.notes[0]}")
    if said := [*said, *(f"Warning: {text}" for text in warnings)]:
        parts.append(paragraphs(said))
    return Text("\n\n".join(parts))
