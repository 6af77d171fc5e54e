"""Checks on the paths that users give."""

import difflib
import os
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from geospatreg._secrets import is_database, split_secrets
from geospatreg.errors import FileError

PathLike = str | os.PathLike[str]


def as_path(path: PathLike) -> Path:
    """The path with ~ expanded, if the system can use it at all."""
    if not isinstance(path, str | os.PathLike):
        raise FileError(f"Expected the path of a file, not a {type(path).__name__}.")
    shown, secrets = split_secrets(os.fspath(path))
    if is_database(path) or (secrets and shown.upper().startswith("PG:")):
        raise FileError(
            f"Expected a file, not {shown}. A database serves only to read or write a layer, "
            "and as a postgresql:// URL."
        )
    try:
        file = Path(path).expanduser()
        file.exists()
    except (RuntimeError, OSError) as error:
        raise FileError(
            f"Cannot use the path {path}: {getattr(error, 'strerror', error)}"
        ) from None
    return file


def existing_path(path: PathLike) -> Path:
    """The path, if something is there."""
    file = as_path(path)
    if file.exists():
        return file
    beside = os.listdir(file.parent) if file.parent.is_dir() else []
    alike = {name.lower(): name for name in beside if name.lower().endswith(file.suffix.lower())}
    close = difflib.get_close_matches(file.name.lower(), alike, n=1)
    hint = f"Did you mean {alike[close[0]]}?" if close else "Check the path."
    if file.as_posix().startswith("/vsi"):
        hint = "GDAL's virtual paths are not read. Name the zip itself, and the layer with --layer."
    raise FileError(f"There is no file {file}. {hint}")


def check_output(path: PathLike, suffixes: Iterable[str]) -> Path:
    """The path, if its suffix names one of the formats."""
    file, known = as_path(path), list(suffixes)
    if file.suffix.lower() not in known:
        raise FileError(f"Cannot tell what to write to {file}. End it in {', '.join(known)}.")
    if file.is_dir():
        raise FileError(f"{file} is a folder. Give the name of a file.")
    return file


def folded(name: str) -> str:
    """A name without what some disks ignore: its case, and how its accents are composed."""
    return unicodedata.normalize("NFC", name).casefold()
