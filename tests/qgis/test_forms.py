"""Every field of the toolbox's forms acts, is refused, or is said to be unused.

QGIS lists the fields, and turns their values into commands, which then run here. A new field needs
a line in CASES, and a new algorithm or a choice that changes what the others do one in MODES.
"""

import json
from pathlib import Path

import pytest

from tests import programs
from tests.cli.trials import ACTS, IGNORED, MENTIONED, REFUSED, Trials

NORMAL = {"RESPONSE": "y", "COVARIATES": ["x"]}
COUNTS = {"RESPONSE": "cases", "EXPOSURE": "people"}
TO_LAYER, TO_FOLDER = {"OUTPUT": "out.gpkg"}, {"OUTPUT": "out"}
# The first of each is the form as it opens, with only what it requires.
MODES = {
    "analyze": [NORMAL | TO_FOLDER],
    "counts": [COUNTS | TO_FOLDER],
    "panel": [NORMAL | {"PERIODS": "1,2"} | TO_FOLDER],
    "standardize": [{"POPULATIONS": ["pop_1", "pop_2"], "CASES": ["dead_1", "dead_2"]} | TO_LAYER],
    "varying": [NORMAL | TO_FOLDER],
    "fit": [NORMAL | TO_LAYER | more for more in ({}, {"MODEL": 1}, {"MODEL": 6}, {"MODEL": 7})],
    "test": [{"FIELD": "cases"} | TO_LAYER | more for more in ({}, {"TEST": 1}, {"TEST": 2})],
    "weights": [TO_LAYER],
    "info": [{}],
}
NO_FIELDS = {"RESPONSE": None, "COVARIATES": None}
YEARS = {"INPUT": "years.gpkg", "PERIODS": None}
BY_AGE = {"INPUT": "years.gpkg", "POPULATIONS": ["pop_1"], "CASES": ["dead_1"]}
# For each field, pairs of a value and the other fields to set beside it. Each is also tried alone.
CASES = {
    "INPUT": [("two.gpkg|layername=south", {})],
    "OUTPUT": [("other.gpkg", {})],
    "FILE": [("w.gal", {})],
    "OVERWRITE": [(True, {})],
    "RESPONSE": [("other_code", {}), ("z", {})],
    "COVARIATES": [(["z"], {})],
    "FORMULA": [("cases ~ z", NO_FIELDS), ("z ~ x", NO_FIELDS)],
    "FIELD": [("other_code", {})],
    "EXPOSURE": [("other_code", {})],
    "AGAINST": [("x", {})],
    "PERMUTATIONS": [(49, {})],
    "TEST": [(1, {}), (2, {})],
    "MODEL": [(place, {}) for place in range(1, 9)],
    "MODELS": [([0], {}), (list(range(9)), {})],
    "FAMILY": [(1, {})],
    "COV": [(1, {})],
    "CASE_WEIGHTS": [("people", {})],
    "MISSING": [(1, {}), (2, {})],
    "REGIMES": [("side", {})],
    "CHECKS": [(True, {})],
    "CLUSTER": [("block", {})],
    "SUPPRESSED": [("200-300", {})],
    "POPULATIONS": [(["pop_1"], {"CASES": ["dead_1"]})],
    "CASES": [(["dead_1"], {"POPULATIONS": ["pop_1"]})],
    "AGE": [("year", BY_AGE), ("age", {"INPUT": "by_age.gpkg"})],
    "RATES": [("0.1,0.2", {})],
    "STANDARD": [("1,2", {})],
    "VARYING": [(["z"], {"COVARIATES": ["x", "z"]})],
    "METHOD": [(1, {})],
    "BANDWIDTH": [(20, {"METHOD": 1})],
    "CLASSES": [(["kind"], {})],
    "RHO_BY": [("side", {})],
    "STUDY_AREA": [("other_code > 6", {})],
    "IMPACTS": [("x", {})],
    "RIPPLE": [("3", {"IMPACTS": "x"})],
    "PREDICT": [(True, {})],
    "BOOTSTRAP": [(39, {})],
    "INSTRUMENTS": [("x=tax", {})],
    "TABLE": [("paper.md", {})],
    "TABLE_IMPACTS": [(True, {})],
    "CAPTION": [("Prices", {})],
    "LABELS": [("x=Rooms", {})],
    "KEEP": [("x", {})],
    "DIGITS": [(0, {})],
    "STARS": [("none", {})],
    "INTERVALS": [(True, {})],
    "NA_VALUES": [("-9", {})],
    "DECIMAL": [(1, {}), (2, {})],
    "FLAGGED": [(1, {}), (2, {})],
    "LOG": [(True, {})],
    "ESTIMATOR": [(1, {})],
    "PERIODS": [("1,2,3", {})],
    "TIME": [("year", YEARS)],
    "UNIT": [("code", YEARS | {"TIME": "year"}), ("code", {"INPUT": "by_age.gpkg", "AGE": "age"})],
    "FIXED": [(1, {}), (2, {})],
    "DETAILS": [(True, {})],
    "INFLUENCE": [(True, {})],
    "AT": [("x=0,1", {})],
    "WEIGHTS": [
        *((place, {}) for place in (1, 2, 3, 5)),
        (4, {"DISTANCE": 1600}),
        (1, {"WEIGHTS_FILE": "near.gal", "ID": "code"}),
        (1, {"EXTRA": "-wknn:3"}),
    ],
    "K": [(3, {"WEIGHTS": 3}), (6, {"WEIGHTS": 1}), (3, {"EXTRA": "--weights rook"})],
    "DISTANCE": [(1600, {"WEIGHTS": 4}), (1600, {"WEIGHTS": 3})],
    "WEIGHTS_FILE": [("near.gal", {"ID": "code"}), ("near.gal", {"EXTRA": "-w rook"})],
    "TOLERANCE": [(20, {}), (20, {"WEIGHTS": 3})],
    "LINK_ISLANDS": [(True, {})],
    "ID": [("code", {})],
    "EXTRA": [("--weights knn:3", {}), ("--rates 0.1,0.2", {}), ("--tolerance 9", {})],
}
# What these change does not show in a small map's numbers. The flags' own tests follow them on.
PASSED_ON = {
    "ID": ["--id=code"],
    "OVERWRITE": ["--overwrite"],
    "CHECKS": ["--checks"],
    "DETAILS": ["--details"],
    "TABLE_IMPACTS": ["--table-impacts"],
    "CAPTION": ["--caption=Prices"],
    "LABELS": ["--labels=x=Rooms"],
    "KEEP": ["--keep=x"],
    "DIGITS": ["--digits=0"],
    "STARS": ["--stars=none"],
    "INTERVALS": ["--intervals"],
    "NA_VALUES": ["--na-values=-9"],
    "DECIMAL": ["--decimal=point", "--decimal=comma"],
    "FLAGGED": ["--flagged=number", "--flagged=missing"],
}


def pairs(field, modes):
    """The form's values without the field and with it, for each case in each mode."""
    for mode in modes:
        for value, beside in CASES[field]:
            for others in (beside, {}) if beside else ({},):
                without = {"INPUT": "town.gpkg"} | mode | others
                if without.get(field) != value:
                    yield without, without | {field: value}


class Forms:
    """The forms in real QGIS, which is started once for each batch of values."""

    def __init__(self, folder):
        self.folder, self.trials = folder, Trials(folder)

    def fill(self, runs):
        (self.folder / "runs.json").write_text(json.dumps(runs))
        script = Path(__file__).with_name("in_forms.py")
        printed = programs.system_python("qgis.core", script, self.folder).stdout
        found = json.loads(printed.splitlines()[-1])
        self.fields = found["fields"]
        return found["commands"]

    def result(self, command):
        """The outcome of a form's command, with its outputs in the trial's own folder."""
        words = [word.replace(f"{self.folder}/inputs/", "") for word in command["arguments"]]
        # A folder's maps and report take most of the time, and hold no numbers of their own.
        words = ["--table=out.md" if word == "--output=out" else word for word in words]
        return self.trials.run([words[0], "--json", *words[1:]])

    def verdict(self, field, without, given):
        if "refusal" in given:
            return REFUSED
        if given["warnings"] != without["warnings"]:
            return MENTIONED
        if field in PASSED_ON:
            return ACTS if set(PASSED_ON[field]) & set(given["arguments"]) else IGNORED
        after = self.result(given)
        if after.result is None:
            return REFUSED
        before = None if "refusal" in without else self.result(without).result
        if after.result != before:
            return ACTS
        return MENTIONED if after.stderr != self.result(without).stderr else IGNORED


@pytest.fixture
def forms(tmp_path):
    return Forms(tmp_path)


def flags_of(command):
    words = command["arguments"]
    return {word for word in words[1 : words.index("--")] if not word.startswith("--o")}


def test_every_field_has_a_case_and_only_those_that_are_set_are_passed(forms):
    opened = [(form, {"INPUT": "town.gpkg"} | modes[0]) for form, modes in MODES.items()]
    changes = [
        {"K": 6},
        {"DISTANCE": 900, "WEIGHTS": 1},
        {"K": 4, "WEIGHTS": 3, "COV": 1},
        {"WEIGHTS": 1, "EXTRA": "-w border"},
    ]
    fit = dict(opened)["fit"]
    *plain, k, distance, chosen, overridden = forms.fill(
        [*opened, *(("fit", fit | change) for change in changes)]
    )
    assert set(forms.fields) == set(MODES)
    assert {field for fields in forms.fields.values() for field in fields} == set(CASES)
    for fields in forms.fields.values():
        for field, choices in fields.items():
            values = [value if isinstance(value, list) else [value] for value, _ in CASES[field]]
            assert set(range(1, choices or 0)) <= {one for some in values for one in some}, field

    assert {form: flags_of(found) for form, found in zip(MODES, plain, strict=True)} == {
        "analyze": set(),
        "counts": {"--exposure=people"},
        "panel": {"--periods=1,2"},
        "standardize": {"--populations=pop_1,pop_2", "--cases=dead_1,dead_2"},
        "varying": {"--varying=all"},
        "fit": set(),
        "test": {"--test=moran"},  # the command's own choice would depend on the field's type
        "weights": set(),
        "info": set(),
    }
    assert '"Number of nearest neighbors" is 6, but Neighbors is' in k["refusal"]
    assert 'Choose "Within a distance' in distance["refusal"]
    assert flags_of(chosen) == {"--weights=knn:4", "--cov=robust"}
    assert flags_of(overridden) == {"-w", "border"}
    assert overridden["warnings"] == [
        '"Neighbors" is not used: --weights, under More options, takes its place.'
    ]


@pytest.mark.slow
@pytest.mark.parametrize("form", MODES)
def test_every_field_in_every_mode(forms, form):
    forms.fill([])
    tried = [(f, pair) for f in forms.fields[form] for pair in pairs(f, MODES[form])]
    commands = forms.fill([(form, values) for _, pair in tried for values in pair])
    found = [
        (field, pair[1], forms.verdict(field, without, given))
        for (field, pair), without, given in zip(tried, commands[::2], commands[1::2], strict=True)
    ]
    ignored = [f"{field} in {values}" for field, values, what in found if what == IGNORED]
    assert not ignored, "Ignored in silence:\n" + "\n".join(ignored)
    assert {field for field, _, what in found if what == ACTS} == set(forms.fields[form])


def test_picked_fields_become_the_formula_and_the_ripple_starts_at_its_feature(forms):
    town = {"INPUT": "town.gpkg"}
    picked = town | {"RESPONSE": "y_1", "COVARIATES": ["x_3", "x_1", "pop_1"], "PERIODS": "1, 3"}
    ripple = town | NORMAL | TO_LAYER | {"IMPACTS": "x", "RIPPLE": "9"}
    north = {"INPUT": "town.gpkg|subset=other_code > 6"}
    wide, *ripples, absent = forms.fill(
        [
            ("panel", picked | TO_FOLDER | {"LOG": True, "CLASSES": ["kind_1"]}),
            *(("fit", ripple | more) for more in ({}, north, {"ID": "code"})),
            ("fit", ripple | north | {"RIPPLE": "2"}),
        ]
    )
    assert wide["arguments"][-1] == "log(y) ~ x + pop_1 + C(kind)"  # there is no pop_3
    assert [flags_of(found) - {"--impacts=x"} for found in ripples] == [
        {"--ripple=8"},
        {"--ripple=2"},
        {"--ripple=9", "--id=code"},
    ]
    assert "No feature in use has the ID 2" in absent["refusal"]
