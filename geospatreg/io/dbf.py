"""The records of a DBF file, for the numbers that GDAL reads or writes wrongly."""

import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from geospatreg.errors import FileError


@dataclass(frozen=True)
class Dbf:
    """A checked header. Each of `fields` is a type letter and its bytes within a record."""

    file: Path
    rows: int
    start: int
    width: int
    fields: tuple[tuple[str, slice], ...]

    @classmethod
    def of(cls, file: Path) -> "Dbf":
        """Read the header, and refuse one that the file does not bear out."""
        with file.open("rb") as stream:
            head = stream.read(2**16)
        rows, start, width = struct.unpack("<IHH", head[:12].ljust(12, b"\xff")[4:])
        if start + rows * width > file.stat().st_size:
            raise FileError(
                f"{file.name} is cut short, so rows are missing. Copy or export it again."
            )
        fields, offset = [], 1
        for at in range(32, start - 31, 32):
            if head[at] == 0x0D:
                break
            fields.append((chr(head[at + 11]), slice(offset, offset + head[at + 16])))
            offset += head[at + 16]
        if start < 32 or offset > width:
            raise FileError(f"The header of {file.name} is damaged. Copy or export it again.")
        return cls(file, rows, start, width, tuple(fields))

    def _records(self, mode: Literal["r", "r+"]) -> np.ndarray:
        if not self.rows:
            return np.zeros((0, self.width), np.uint8)
        return np.memmap(self.file, np.uint8, mode, self.start, (self.rows, self.width))

    def _numeric(self, records: np.ndarray) -> list[np.ndarray]:
        return [records[:, span] for kind, span in self.fields if kind in "NF"]

    def has_decimal_commas(self) -> bool:
        """Whether a numeric field has commas, at which GDAL would cut its values."""
        return any((cells == ord(",")).any() for cells in self._numeric(self._records("r")))

    def replace_decimal_commas(self) -> None:
        """Change the file so that GDAL reads its numbers whole."""
        for (kind, span), at in zip(self.fields, range(32, self.start, 32), strict=False):
            cells = self._records("r+")[:, span]
            commas = cells == ord(",")
            if kind not in "NF" or not commas.any():
                continue
            if (commas.sum(axis=1) > 1).any() or (cells == ord(".")).any():
                raise FileError(
                    "A numeric field of the .dbf mixes commas and points. Export it again."
                )
            cells[commas] = ord(".")
            header = np.memmap(self.file, np.uint8, "r+", 0, self.start)
            header[at + 17] = max(header[at + 17], 1)  # with no decimals it would be an integer

    def write_exact_floats(self, frame: pd.DataFrame) -> None:
        """Rewrite the float fields with all their digits. GDAL would write 1e-30 as zero."""
        records = self._records("r+")
        for (_, span), (_, column) in zip(self.fields, frame.items(), strict=False):
            size = span.stop - span.start
            if pd.api.types.is_float_dtype(column) and size >= 24:
                values = column.to_numpy(float, na_value=np.nan)
                finite = np.isfinite(values)
                cells = np.full(self.rows, b"*" * size)
                cells[finite] = [repr(value).rjust(size) for value in values[finite].tolist()]
                records[:, span] = cells.view(np.uint8).reshape(self.rows, size)
