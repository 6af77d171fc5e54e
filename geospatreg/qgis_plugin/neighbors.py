"""The options that every form has, which mostly say who neighbors whom."""

from __future__ import annotations

from collections.abc import Callable

from .runner import Failure
from .widgets import Choice, Field, File, Given, MoreOptions, Number, Option, Switch

_UNITS = "In metres, whatever the CRS. With no CRS, in the layer's own units."
_KINDS = Choice(
    "WEIGHTS",
    "Neighbors",
    hint="Which areas can affect each other. To see the links, use the form Weights.",
    choices=(
        ("Touching areas, or nearest points", "queen"),
        ("Areas that share an edge (rook)", "rook"),
        ("By length of shared border", "border"),
        ("The nearest few (6, or set under Advanced)", "knn"),
        ("Within a distance (set under Advanced)", "distance_band"),
        ("Thiessen polygons, for points", "thiessen"),
    ),
)
_K = Number("K", "Number of nearest neighbors", advanced=True, whole=True)
_DISTANCE = Number("DISTANCE", "Distance (metres, if it has a CRS)", advanced=True, hint=_UNITS)
_WEIGHTS_FILE = File("WEIGHTS_FILE", "Weights file, in place of Neighbors", advanced=True)
MORE = MoreOptions("EXTRA", "More options, as flags", advanced=True)
ID = Field(
    "ID",
    "Field that names the areas",
    "--id",
    advanced=True,
    hint="It must be unique. Without it, messages name areas by their feature ID.",
)
TOLERANCE = Number(
    "TOLERANCE",
    "Snap gaps (metres, if it has a CRS)",
    "--tolerance",
    advanced=True,
    hint=f'For polygons that should touch but do not. "Check a layer" suggests a width. {_UNITS}',
)
NEIGHBORS = (
    _KINDS,
    _K,
    _DISTANCE,
    _WEIGHTS_FILE,
    TOLERANCE,
    Switch("LINK_ISLANDS", "Link each island to its nearest area", "--link-islands", advanced=True),
)
# How to read numbers that are stored as text, or that stand for no data.
VALUES = (
    Option("NA_VALUES", "Codes for no data, as in -999", "--na-values", advanced=True),
    Choice(
        "DECIMAL",
        "Decimal mark, in text fields",
        "--decimal",
        advanced=True,
        choices=(("As the field shows", ""), ("Point", "point"), ("Comma", "comma")),
    ),
    Choice(
        "FLAGGED",
        "Flagged values, such as 250,000+",
        "--flagged",
        advanced=True,
        choices=(("Stop", ""), ("Use their numbers", "number"), ("Leave them out", "missing")),
    ),
)
NEIGHBORS_LABEL = _KINDS.in_messages()._replace(flag="--weights")
# The kinds of neighbors that take a number, and the field that holds it.
_SIZES = {"knn": _K, "distance_band": _DISTANCE}


def command_flags(given: Given, warn: Callable[[str], None], has_points: bool) -> list[str]:
    """The flags for the fields that the user set. Each of those acts, is refused or is named."""
    options = (*given.algorithm.options, *given.algorithm.shared)
    flags = [flag for option in options for flag in option.arguments(given)]
    if _KINDS not in options:
        return flags
    chosen = [o for o in (_KINDS, *_SIZES.values(), _WEIGHTS_FILE) if o.is_set(given)]
    if MORE.has(given, "--weights", "-w"):
        unused, instead = chosen, "--weights, under More options,"
    elif _WEIGHTS_FILE in chosen:
        unused, instead = chosen[:-1], "the weights file"
        flags.append(f"--weights={_WEIGHTS_FILE.value(given)}")
    else:
        return [*flags, f"--weights={_kind(given, has_points)}"] if chosen or has_points else flags
    for option in unused:
        warn(f'"{option.label}" is not used: {instead} takes its place.')
    return flags


def _kind(given: Given, has_points: bool) -> str:
    """The value of --weights that Neighbors stands for, with its number if it takes one."""
    kind = "knn" if has_points and not _KINDS.is_set(given) else _KINDS.value(given)
    labels = {value: label for label, value in _KINDS.choices}
    for own, size in _SIZES.items():
        if kind != own and size.is_set(given):
            raise Failure(
                f'"{size.label}" is {size.value(given)}, but Neighbors is "{labels[kind]}". Choose '
                f'"{labels[own]}", or clear the number under Advanced Parameters.'
            )
    if kind == "knn":
        return f"knn:{_K.value(given) or 6}"
    if kind == "distance_band":
        if not _DISTANCE.value(given):
            raise Failure("Give the Distance, under Advanced Parameters.")
        return f"distance_band:{_DISTANCE.value(given)}"
    return kind
