"""What is handed to the writers."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from geospatreg._types import Json
from geospatreg._version import FORMAT_VERSION, __version__
from geospatreg.io.stamps import STAMPED, stamped_style
from geospatreg.io.writing.segments import Segments

METADATA_TABLE = "geospatreg_metadata"


@dataclass(frozen=True)
class Style:
    """A GIS style for one field. Each form takes the name that the field has on disk."""

    name: str
    field: str
    qml: Callable[[str], str]
    sld: Callable[[str], str]
    cim: Callable[[str], Json]

    def documents(self, names: Mapping[str, str]) -> tuple[str, str]:
        """The QML and the SLD, stamped as ours. `names` are the fields' names on disk."""
        field = names[self.field]
        return stamped_style(self.qml(field)), stamped_style(self.sld(field))


@dataclass(frozen=True)
class Output:
    """A layer or table to write. The first style is the default.

    Plain `rows` with `segments` are a layer of those lines.
    """

    rows: pd.DataFrame
    styles: Sequence[Style] = ()
    metadata: Mapping[str, object] | None = None
    segments: Segments | None = None

    def with_shapes(self) -> "Output":
        """The same, with any segments as the rows' own geometry."""
        if self.segments is None:
            return self
        return replace(self, rows=self.segments.layer(self.rows), segments=None)

    def metadata_rows(self, layer: str) -> list[tuple[str, str, str]]:
        """The layer, key and value of each entry, with the format version first."""
        entries = {
            "format_version": str(FORMAT_VERSION),
            "geospatreg": __version__,
            STAMPED: "true",
        }
        return [
            (layer, key, value if isinstance(value, str) else json.dumps(value))
            for key, value in {**entries, **(self.metadata or {})}.items()
        ]
