"""Progress for long steps, on stderr: a display on a terminal, or lines for a program to read."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from rich.progress import Progress

Item = TypeVar("Item")
# Runs per task. It is fixed, so that results do not depend on the number of workers.
_BATCH = 20
# Steps that finish sooner than this never appear, so small jobs do not flicker.
_DELAY_SECONDS = 0.5
_display: "Progress | None" = None


@contextmanager
def progress(description: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """Show a step while it runs. Yields a function that advances it towards `total`."""
    global _display
    is_main = threading.current_thread() is threading.main_thread()
    if is_main and os.environ.get("GEOSPATREG_PROGRESS") == "lines":
        yield _in_lines(" ".join(description.split()), total)
        return
    if not sys.stderr.isatty() or not is_main:
        yield lambda done: None
        return
    outermost = _display is None
    if _display is None:
        _display = _new_display()
    display = _display
    task = display.add_task(description, total=total)
    timer = threading.Timer(_DELAY_SECONDS, display.start)
    if outermost:
        timer.start()
    try:
        yield lambda done: display.advance(task, done)
    finally:
        display.remove_task(task)
        if outermost:
            timer.cancel()
            timer.join()
            display.live.stop()
            _display = None


def _in_lines(description: str, total: int | None) -> Callable[[int], None]:
    """Print the step now, and again with its percentage after each tenth of the total."""
    print("Progress:", description, file=sys.stderr, flush=True)
    so_far = 0

    def advance(done: int) -> None:
        nonlocal so_far
        before, so_far = so_far, so_far + done
        if total and (tenths := 10 * so_far // total) > 10 * before // total:
            print(f"Progress: {description} ({10 * tenths}%)", file=sys.stderr, flush=True)

    return advance


def _new_display() -> "Progress":
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )


def in_batches(
    description: str, work: Callable[..., list[Item]], given: tuple, runs: int, n_jobs: int | None
) -> list[Item]:
    """One item for each run, from work(*given, a range of runs), on joblib and with progress."""
    from joblib import Parallel, delayed

    batches = [range(start, min(start + _BATCH, runs)) for start in range(0, runs, _BATCH)]
    found: list[Item] = []
    with progress(description, runs) as advance:
        for more in Parallel(n_jobs, return_as="generator")(
            delayed(work)(*given, b) for b in batches
        ):
            found += more
            advance(len(more))
    return found
