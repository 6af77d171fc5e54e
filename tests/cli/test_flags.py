"""Every flag that is typed acts, is refused, or is said to have nothing to act on.

The flags come from the commands' own declarations. How to try each is in flag_cases.py.
"""

import re
import shlex
from dataclasses import replace
from pathlib import Path

import pytest
import typer

from geospatreg import cli, counts
from geospatreg.cli import rules
from geospatreg.cli.given import Rule
from geospatreg.models.specification.family import MODELS
from tests.cli.flag_cases import (
    ALREADY_SO,
    ALWAYS_REFUSED,
    CASES,
    COUNTS,
    EXAMPLES,
    MODES,
    NEED_A_DATABASE,
    ONLY_IN_TEXT,
    QUICK,
    Case,
)
from tests.cli.trials import ACTS, IGNORED, MENTIONED, REFUSED, Trials, verdict


def declared(group, prefix=""):
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from declared(command, f"{name} ")
        else:
            options = [p for p in command.params if p.param_type_name == "option"]
            yield prefix + name, {option.opts[0]: option for option in options}


FLAGS = dict(declared(typer.main.get_command(cli.app)))
PAIRS = [(command, flag) for command, flags in FLAGS.items() for flag in flags]


@pytest.fixture(scope="module")
def trials(tmp_path_factory):
    return Trials(tmp_path_factory.mktemp("trials"))


def cases_of(command, flag):
    """Each case, and each without the flags that it needs beside it."""
    found = CASES.get(f"{command} {flag}") or CASES[flag]
    found = [Case(case) if isinstance(case, str) else case for case in found]
    return list(
        dict.fromkeys([*found, *(replace(case, beside="", repeats=False) for case in found)])
    )


def parts(line):
    """A command line's arguments, and the words that each of its flags takes up."""
    arguments, flags = [], {}
    current = arguments
    for word in shlex.split(line):
        if word.startswith("--"):
            current = flags.setdefault(word.replace("--no-", "--"), [])
        current.append(word)
    return arguments, flags


def attempt(trials, command, mode, flag, case):
    """What becomes of the flag in this mode, where it replaces any of the mode's own."""
    arguments, flags = parts(MODES[command][mode])
    if case.layer:
        arguments[0] = case.layer
    flags |= parts(case.beside)[1] | ({"--json": ["--json"]} if "--json" in FLAGS[command] else {})
    replaced = [] if case.repeats else flags.pop(flag, [])
    without = [*command.split(), *arguments, *(word for words in flags.values() for word in words)]
    given = [*without, flag, *([] if case.value is None else [case.value])]
    if replaced == ["--no-checks"]:  # a small map is checked by default
        without += replaced
    how = {"after": without if case.rerun else None, "only_read": case.reads}
    found = verdict(flag, trials.run(without, **how), trials.run(given, **how))
    if case.stops and found == REFUSED:
        found = ACTS
    return found, shlex.join(given)


def test_every_flag_has_a_case_and_every_case_a_flag():
    keys = {
        f"{command} {flag}" if f"{command} {flag}" in CASES else flag for command, flag in PAIRS
    }
    assert keys == set(CASES)


def test_every_command_model_and_kind_of_test_has_a_mode():
    assert set(MODES) == set(FLAGS)
    assert {*MODELS, *counts.KIND.models} <= set(MODES["fit"])
    assert set(rules.TESTS) <= set(MODES["test"])


def outcomes(trials, line, added):
    without = [*shlex.split(line), *([] if line.startswith("qgis") else ["--json"])]
    return lambda: trials.run(without), trials.run([*without, *shlex.split(added)])


@pytest.mark.parametrize(("line", "added", "expected"), EXAMPLES)
@pytest.mark.slow
def test_example(trials, line, added, expected):
    flag, (without, given) = added.split()[0], outcomes(trials, line, added)
    if expected == REFUSED:
        assert given.result is None and given.stderr.startswith(f"Error: {flag} ")
    elif expected == MENTIONED:
        assert given.result is not None and f"Warning: {flag} " in given.stderr
    else:
        assert verdict(flag, without(), given) == ACTS


@pytest.mark.slow
def test_every_rule_is_about_real_flags_and_has_an_example(trials):
    said = "".join(outcomes(trials, line, added)[1].stderr for line, added, _ in EXAMPLES)
    lists = [value for value in vars(rules).values() if isinstance(value, tuple)]
    for rule in {rule for found in lists for rule in found if isinstance(rule, Rule)}:
        assert set(rule.flags) <= {flag for _, flag in PAIRS}
        # The rules that keep each setting to its own tests are all made alike.
        words = "belongs to" if rule.why.startswith("belongs to") else rule.why
        assert re.search(".*".join(map(re.escape, re.split(r"\{\w+\}", words))), said), rule


@pytest.mark.parametrize(
    "line",
    [f"fit {COUNTS}", pytest.param(f"analyze {COUNTS} {QUICK}", marks=pytest.mark.slow)],
)
@pytest.mark.slow
def test_counts_keep_their_gaps_unless_told(trials, line):
    usual, dropped = outcomes(trials, line, "--missing drop")
    assert usual().result == outcomes(trials, line, "--missing keep")[1].result != dropped.result


def test_a_repeated_flag_says_that_the_last_counts(trials):
    once, twice = outcomes(trials, "weights town.gpkg --order 3", "--order 2")
    assert twice.result == outcomes(trials, "weights town.gpkg", "--order 2")[1].result
    assert "--order is given more than once" in twice.stderr and "--order" not in once().stderr


@pytest.mark.slow
def test_analyze_writes_every_folder(trials):
    line = "analyze town.gpkg 'y ~ x' --models ols --no-checks -o a -o b -o ./a"
    result = trials.run(shlex.split(line)).result
    assert result[str(Path("a/results.gpkg"))] == result[str(Path("b/results.gpkg"))]


@pytest.mark.slow
@pytest.mark.parametrize(("command", "mode"), [(c, mode) for c in MODES for mode in MODES[c]])
def test_each_mode_runs_without_a_word_about_its_flags(trials, command, mode):
    outcome = trials.run(shlex.split(f"{command} {MODES[command][mode]}"))
    assert outcome.result is not None and "Warning: --" not in outcome.stderr, outcome.stderr


@pytest.mark.slow
@pytest.mark.parametrize(("command", "flag"), PAIRS)
def test_a_flag_in_every_mode(trials, command, flag):
    cases, default = cases_of(command, flag), FLAGS[command][flag].default
    has_default = isinstance(default, str | int | float) and not isinstance(default, bool)
    ignored, acts = [], False
    for mode in MODES[command]:
        found = {case: attempt(trials, command, mode, flag, case) for case in cases}
        acts_here = any(what == ACTS for what, _ in found.values())
        if has_default:
            found[Case(str(default))] = attempt(trials, command, mode, flag, Case(str(default)))
        for case, (what, line) in found.items():
            # A typed default acts by keeping out another value, if any other would act here.
            is_obeyed = acts_here and case.value == str(default)
            is_obeyed |= f"{flag} {case.value}" in ALREADY_SO.get(f"{command} {mode}", ())
            if what == IGNORED and not is_obeyed:
                ignored.append(line)
        acts |= acts_here
    assert not ignored, "Ignored in silence:\n" + "\n".join(ignored)
    is_shown_elsewhere = (command, flag) in NEED_A_DATABASE | ONLY_IN_TEXT | ALWAYS_REFUSED
    assert acts or is_shown_elsewhere, f"No case shows that {flag} acts."
