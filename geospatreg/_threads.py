"""Run independent pieces of array work on all cores."""

import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar, copy_context
from functools import cache, partial
from typing import Any, TypeVar

from geospatreg._messages import Held, held_warnings, warn

Item = TypeVar("Item")
Value = TypeVar("Value")

# Memory, not arithmetic, limits sparse work beyond this.
_MOST_THREADS = 8
_abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)


def thread_count() -> int:
    """GEOSPATREG_THREADS if set, else the cores that this process may use."""
    setting = os.environ.get("GEOSPATREG_THREADS", "")
    if setting.isdigit():
        return max(int(setting), 1)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_THREADS)


def _blas() -> Any:
    # scipy brings a BLAS of its own, so the search is repeated once that has loaded.
    return _controller("scipy.linalg" in sys.modules)


@cache
def _controller(with_scipy: bool) -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager:
    """For many small products, where BLAS threads cost more in waiting than they save."""
    return _blas().limit(limits=1, user_api="blas")


def blas_for(n: int) -> AbstractContextManager:
    """One thread on a small map, and else all."""
    return one_blas_thread() if n <= 1_000 else nullcontext()


def thread_map(
    function: Callable[[Item], Value], items: Iterable[Item], *, most: int = _MOST_THREADS
) -> list[Value]:
    """`function` of each item, in order. `most` caps the threads, for small or bulky work."""
    stop_if_abandoned()
    work = list(items)
    threads = min(thread_count(), len(work), most)
    if threads <= 1:
        return [function(item) for item in work]
    pool = ThreadPoolExecutor(threads)
    try:
        # BLAS threads inside ours would only fight for the same cores.
        with one_blas_thread():
            return list(pool.map(function, work))
    finally:
        # After Ctrl-C or an error, drop the work that has not begun.
        pool.shutdown(cancel_futures=True)


def both(
    first: Callable[[], Item], second: Callable[[], Value], at_once: bool
) -> tuple[Item, Value]:
    """The results of two jobs, run side by side if that is worth a thread."""
    jobs: list[Callable[[], Any]] = [first, second]
    a, b = thread_map(lambda job: job(), jobs, most=2 if at_once else 1)
    return a, b


@contextmanager
def meanwhile(job: Callable[[], Value], at_once: bool = True) -> Iterator[Callable[[], Value]]:
    """`one_by_one`, for a single job."""
    with one_by_one([job], at_once) as (wait,):
        yield wait


@contextmanager
def one_by_one(
    jobs: list[Callable[[], Value]], at_once: bool = True
) -> Iterator[list[Callable[[], Value]]]:
    """Run array work in another thread during the block. Yields a function that waits for each job.

    A job's warnings come when it is waited for, so their order never depends on timing. If the
    block fails, as after Ctrl-C, the job in hand ends at its next `stop_if_abandoned`.
    """
    if thread_count() == 1 or not at_once:
        yield jobs
        return
    abandoned = threading.Event()

    def run(job: Callable[[], Value]) -> tuple[Value, Held]:
        _abandoned.set(abandoned)
        stop_if_abandoned()
        with held_warnings() as held:
            return job(), held

    def wait(running: Future[tuple[Value, Held]]) -> Value:
        value, held = running.result()
        for message, category in held:
            warn(message, category)
        return value

    with one_blas_thread(), ThreadPoolExecutor(1) as pool:
        try:
            yield [partial(wait, pool.submit(copy_context().run, run, job)) for job in jobs]
        finally:
            abandoned.set()


def stop_if_abandoned() -> None:
    """End a job that runs `meanwhile`, if nobody waits for it any more."""
    if (abandoned := _abandoned.get()) is not None and abandoned.is_set():
        raise CancelledError
