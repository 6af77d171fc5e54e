"""The dialogs' options. Each knows its widget, and the arguments that its value stands for."""

from __future__ import annotations

import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from qgis import core

from . import versions
from .wording import Label


@dataclass(frozen=True)
class Given:
    """The values of one run. `names` are the fields' names in the exported file."""

    algorithm: Any
    parameters: Mapping[str, Any]
    context: Any
    names: Mapping[str, str]

    def read(self, kind: str, key: str) -> Any:
        """A value, through Processing's own parameterAsString, parameterAsEnum and so on."""
        return getattr(self.algorithm, f"parameterAs{kind}")(self.parameters, key, self.context)

    def fields(self, key: str) -> list[str]:
        """The chosen fields, under their exported names."""
        kind = "Strings" if hasattr(self.algorithm, "parameterAsStrings") else "Fields"
        chosen = [name for name in self.read(kind, key) if name]
        if ";".join(chosen) in self.names:  # QGIS splits a single name at its semicolons
            chosen = [";".join(chosen)]
        for name in chosen:
            if name not in self.names:
                raise core.QgsProcessingException(f"The layer has no field {name}.")
        return [self.names[name] for name in chosen]


def _shortened(label: str) -> str:
    return re.split(r"[,;:]| \(", label)[0]


@dataclass(frozen=True)
class Option:
    """A `flag` of None means that the algorithm reads the value itself.

    Messages quote the label up to its first stop or bracket. The `hint` is the tooltip.
    """

    key: str
    label: str
    flag: str | None = None
    advanced: bool = False
    hint: str = ""

    def definition(self) -> Any:
        """The parameter, as Processing wants it."""
        made = self._widget()
        if self.advanced:
            made.setFlags(made.flags() | versions.ADVANCED)
        made.setHelp(self.hint)
        return made

    def in_messages(self) -> Label:
        """What messages call it."""
        return Label(self.flag or "", _shortened(self.label))

    def arguments(self, given: Given) -> list[str]:
        """Flag and value are one argument, so that no value can pass for a flag."""
        return [f"{self.flag}={self.value(given)}"] if self.flag and self.is_set(given) else []

    def is_set(self, given: Given) -> bool:
        """Whether the user changed it from how the form opens."""
        return bool(self.value(given))

    def _widget(self) -> Any:
        return core.QgsProcessingParameterString(self.key, self.label, optional=True)

    def value(self, given: Given) -> str:
        """The value as text; empty if none was given."""
        return given.read("String", self.key).strip()


@dataclass(frozen=True)
class Field(Option):
    """A field of the input layer, or `several`."""

    several: bool = False
    required: bool = False

    def _widget(self) -> Any:
        return core.QgsProcessingParameterField(
            self.key,
            self.label,
            parentLayerParameterName="INPUT",
            allowMultiple=self.several,
            optional=not self.required,
        )

    def value(self, given: Given) -> str:
        return ",".join(given.fields(self.key)[: None if self.several else 1])


@dataclass(frozen=True)
class Terms(Field):
    """Fields as terms of the formula. In backticks, a comma does not end a name."""

    several: bool = True

    def value(self, given: Given) -> str:
        return ",".join(f"`{name}`" if "," in name else name for name in given.fields(self.key))


@dataclass(frozen=True)
class Choice(Option):
    """`choices` are pairs of a label and a value. Models store positions, so only ever append.

    The form opens on the first, so that must be the command's default.
    """

    choices: tuple[tuple[str, str], ...] = ()
    several: bool = False

    def _widget(self) -> Any:
        return core.QgsProcessingParameterEnum(
            self.key,
            self.label,
            [label for label, _ in self.choices],
            allowMultiple=self.several,
            defaultValue=None if self.several else 0,
            optional=self.several,
        )

    def in_messages(self) -> Label:
        choices = {value: _shortened(label) for label, value in self.choices}
        return super().in_messages()._replace(choices=choices)

    def value(self, given: Given) -> str:
        if self.several and given.parameters.get(self.key) in (None, "", []):
            return ""
        places = given.read("Enums", self.key) if self.several else [given.read("Enum", self.key)]
        return ",".join(self.choices[place][1] for place in places)

    def is_set(self, given: Given) -> bool:
        return self.value(given) != ("" if self.several else self.choices[0][1])


@dataclass(frozen=True)
class Number(Option):
    """A number that may be left unset."""

    whole: bool = False

    def _widget(self) -> Any:
        kind = versions.INTEGER if self.whole else versions.DOUBLE
        return core.QgsProcessingParameterNumber(
            self.key, self.label, kind, optional=True, minValue=0
        )

    def value(self, given: Given) -> str:
        if not given.read("String", self.key):
            return ""
        return repr(given.read("Int" if self.whole else "Double", self.key))


@dataclass(frozen=True)
class Switch(Option):
    """A check box."""

    def _widget(self) -> Any:
        return core.QgsProcessingParameterBoolean(self.key, self.label, defaultValue=False)

    def is_set(self, given: Given) -> bool:
        return bool(given.read("Boolean", self.key))

    def arguments(self, given: Given) -> list[str]:
        return [self.flag] if self.flag and self.is_set(given) else []


@dataclass(frozen=True)
class File(Option):
    """A file to read."""

    def _widget(self) -> Any:
        return core.QgsProcessingParameterFile(self.key, self.label, optional=True)


@dataclass(frozen=True)
class MoreOptions(Option):
    """Flags as they would be typed. No shell sees them."""

    def arguments(self, given: Given) -> list[str]:
        words = shlex.shlex(self.value(given), posix=True)
        # A backslash belongs to a Windows path.
        words.whitespace_split, words.escape, words.commenters = True, "", ""
        try:
            return list(words)
        except ValueError:
            raise core.QgsProcessingException("More options: a quote is not closed.") from None

    def has(self, given: Given, long: str, short: str | None = None) -> bool:
        """Whether a flag is among them. A short one may be joined to its value, as in -wrook."""
        return any(
            word.partition("=")[0] == long or word[:2] == short for word in self.arguments(given)
        )
