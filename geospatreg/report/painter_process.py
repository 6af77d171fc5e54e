"""The painter's own process: it reads orders from stdin, and answers on stdout."""

import gc
import importlib
import os
import pickle
import queue
import signal
import sys
import threading
import warnings
from typing import Any, BinaryIO


def _listen(orders: queue.SimpleQueue) -> None:
    try:
        while True:
            orders.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)  # the pipe closes however the first process ends, even if it is killed


def _serve(orders: queue.SimpleQueue, answers: BinaryIO) -> None:
    from geospatreg.report.png import Pictures

    for slow in (
        "matplotlib.figure",
        "matplotlib.backends.backend_agg",
        "geospatreg.maps.sketches",
    ):
        importlib.import_module(slow)
    pictures, basemap, said = Pictures(), None, dict[bytes, list[Any]]()
    while True:
        order, content = orders.get()
        if order == "use":
            basemap, said = pickle.loads(content), {}
        elif order == "draw":
            for key in [key for key in content if key not in said]:
                with warnings.catch_warnings(record=True) as caught:
                    warnings.simplefilter("always")
                    pictures.add(key, pickle.loads(content.pop(key))(basemap))
                said[key] = [(str(warning.message), warning.category) for warning in caught]
        else:
            pickle.dump({key: (pictures.png(key), said[key]) for key in content}, answers)
            answers.flush()


def main() -> None:
    """Serve until stdin closes. After an error it just ends, and the first process draws."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the first process to act on
    gc.set_threshold(100_000)
    if hasattr(os, "nice"):
        os.nice(5)  # the fits come first, and drawing fills the gaps that they leave
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a stray print must not get among the answers
    orders: queue.SimpleQueue = queue.SimpleQueue()
    threading.Thread(target=_listen, args=[orders], daemon=True).start()
    try:
        _serve(orders, answers)
    finally:
        os._exit(1)


if __name__ == "__main__":
    main()
