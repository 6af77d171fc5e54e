"""The fields of a regression table for a paper."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis import core

from .widgets import Given, Number, Option, Switch
from .wording import Label

TABLE_LABEL = Label("--table", "Table for a paper")
TABLE_IMPACTS = Switch(
    "TABLE_IMPACTS", "Add the impacts to the table", "--table-impacts", advanced=True
)
TABLE_STYLE = (
    Option("CAPTION", "Table's caption", "--caption", advanced=True),
    Option("LABELS", "Table's labels, as in RM=Rooms", "--labels", advanced=True),
    Option("KEEP", "Table's terms, as in RM,CRIM", "--keep", advanced=True),
    Number("DIGITS", "Table's decimals", "--digits", advanced=True, whole=True),
    Option("STARS", "Table's stars, as in 0.1,0.05 or none", "--stars", advanced=True),
    Switch("INTERVALS", "Give the table intervals, not errors", "--intervals", advanced=True),
)
# With HTML among these, QGIS would announce a report after every run.
_FORMATS = "Word (*.docx);;LaTeX (*.tex);;Excel (*.xlsx);;CSV (*.csv);;Markdown (*.md)"


def destination() -> Any:
    """The parameter for the table's file."""
    return core.QgsProcessingParameterFileDestination(
        "TABLE", TABLE_LABEL.name, _FORMATS, optional=True, createByDefault=False
    )


def file_and_flags(given: Given) -> tuple[str | None, list[str]]:
    """The table's file, if one is named, and what asks for it."""
    file = given.read("FileOutput", "TABLE")
    return (file, [f"--table={Path(file).absolute()}"]) if file else (None, [])
