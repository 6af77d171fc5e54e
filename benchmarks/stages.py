"""Run `geospatreg analyze` on one map, and print the seconds of each stage as JSON."""

import io
import json
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress

from maps import FORMULA, path

from geospatreg import _progress, cli

seconds: dict[str, float] = Counter()  # type: ignore[assignment]
depth = 0


@contextmanager
def timed(description: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """Stands in for the progress display, and times its outermost steps."""
    global depth
    depth, start = depth + 1, time.perf_counter()
    yield lambda done: None
    depth -= 1
    if not depth:
        words = description.split()
        stage = (
            "Reading"
            if words[0] == "Reading"
            else f"{words[0]} the classical models"
            if words[-1] == "model" and "surface" not in words
            else description
        )
        seconds[stage] += time.perf_counter() - start


if __name__ == "__main__":
    _progress.progress = timed
    with (
        tempfile.TemporaryDirectory() as folder,
        redirect_stdout(io.StringIO()),
        suppress(SystemExit),
    ):
        cli.run(["analyze", str(path(sys.argv[1])), FORMULA, "-w", "border", "-o", folder])
    print(json.dumps(seconds))
