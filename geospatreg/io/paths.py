"""Checks on paths, and writes that happen whole or not at all."""

import difflib
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from geospatreg.errors import FileError

PathLike = str | os.PathLike[str]


def as_path(path: PathLike) -> Path:
    """The path with ~ expanded, if the system can use it at all."""
    if not isinstance(path, str | os.PathLike):
        raise FileError(f"Expected the path of a file, not a {type(path).__name__}.")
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
    raise FileError(f"There is no file {file}. {hint}")


def check_output(path: PathLike, suffixes: Iterable[str]) -> Path:
    """The path, if its suffix names one of the formats."""
    file, known = as_path(path), list(suffixes)
    if file.suffix.lower() not in known:
        raise FileError(f"Cannot tell what to write to {file}. End it in {', '.join(known)}.")
    if file.is_dir():
        raise FileError(f"{file} is a folder. Give the name of a file.")
    return file


def refuse_existing(paths: Iterable[Path], overwrite: bool) -> None:
    """Refuse to replace anything without leave."""
    for path in paths:
        if not overwrite and path.exists():
            raise FileError(
                f"{path} already exists. Choose another name, or pass --overwrite "
                "(overwrite=True) to replace it."
            )


@contextmanager
def staged(folder: Path, *, remove: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield a scratch folder whose files move into `folder` once the block succeeds.

    `remove` lists old files that would be stale. On any failure, `folder` is as it was.
    """
    created = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".geospatreg-", dir=folder) as scratch:
            new, old = Path(scratch, "new"), Path(scratch, "old")
            new.mkdir()
            old.mkdir()
            yield new
            _swap_in(new, old, folder, remove)
    except BaseException as error:
        for path in created:
            with suppress(OSError):
                path.rmdir()
        if isinstance(error, OSError):
            raise FileError(
                f"Could not write to {folder}: {error.strerror or error}. Nothing was changed."
            ) from error
        raise


@contextmanager
def staged_file(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a scratch path that becomes `path` once the block succeeds."""
    refuse_existing([path], overwrite)
    with staged(path.parent) as scratch:
        yield scratch / path.name


def _swap_in(new: Path, old: Path, folder: Path, remove: Iterable[Path]) -> None:
    moves = {folder / f.relative_to(new): f for f in sorted(new.rglob("*")) if f.is_file()}
    targets = [*(path for path in remove if path not in moves), *moves]
    backups = {path: old / str(i) for i, path in enumerate(targets) if path.is_file()}
    for path, backup in backups.items():
        try:
            os.link(path, backup)
        except OSError:
            shutil.copy2(path, backup)
    begun = []
    try:
        for path in targets:
            begun.append(path)
            if path in moves:
                path.parent.mkdir(exist_ok=True)
                os.replace(moves[path], path)
            else:
                path.unlink(missing_ok=True)
    except BaseException:
        for path in begun:
            with suppress(OSError):
                if path in backups:
                    os.replace(backups[path], path)
                else:
                    path.unlink()
        raise
