"""Draw the figures in a second process, while this one fits and writes.

The other process only turns sketches into bytes, and touches no file. It is a plain `python -m`,
so it does not import the user's script again, as multiprocessing would on Windows. Whatever it
fails to draw is drawn here.
"""

import hashlib
import os
import pickle
import subprocess
import sys
import warnings
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from geospatreg._messages import warn
from geospatreg._threads import thread_count
from geospatreg.errors import GeospatregWarning

if TYPE_CHECKING:
    from geospatreg.maps.basemap import Basemap
    from geospatreg.maps.sketches import Sketch

# A PNG file, and the warnings that drawing it gave.
Drawn = tuple[bytes, list[tuple[str, type[Warning]]]]
# On larger maps, a second copy of the shapes and values would set the peak of memory.
MOST_AREAS = 300_000
_current: ContextVar["Painter | None"] = ContextVar("painter", default=None)


class Painter:
    """A process that draws sketches, and remembers them by their contents."""

    def __init__(self, process: subprocess.Popen) -> None:
        self._process = process
        self._courier = ThreadPoolExecutor(1)  # a full pipe must not hold up the fits
        self._map = b""

    def use(self, basemap: "Basemap | None") -> None:
        """Have the later sketches drawn on this map."""
        packed = pickle.dumps(basemap, protocol=5)
        if (key := hashlib.sha256(packed).digest()) != self._map:
            self._map = key
            self._courier.submit(self._send, "use", packed)

    def start(self, sketches: Mapping[str, "Sketch"]) -> dict[str, bytes]:
        """Begin to draw those that are new. Returns a key for each."""
        keys, parcel = {}, {}
        for name, sketch in sketches.items():
            with suppress(pickle.PicklingError, AttributeError, TypeError):
                packed = pickle.dumps(sketch, protocol=5)
                keys[name] = hashlib.sha256(packed).digest()
                parcel[keys[name]] = packed
        self._courier.submit(self._send, "draw", parcel)
        return keys

    def collect(self, keys: Mapping[str, bytes]) -> dict[str, bytes]:
        """Wait for the PNG files, and repeat their warnings. Those that failed are absent."""

        def fetch() -> dict[bytes, Drawn]:
            self._send("collect", list(keys.values()))
            return pickle.load(cast(Any, self._process.stdout))

        try:
            drawn = self._courier.submit(fetch).result()
        except (OSError, EOFError, pickle.UnpicklingError):
            return {}
        for message, category in (said for _, all_said in drawn.values() for said in all_said):
            if issubclass(category, GeospatregWarning):
                warn(message, category)
            else:
                warnings.warn(message, category, stacklevel=2)
        return {name: drawn[key][0] for name, key in keys.items() if key in drawn}

    def _send(self, order: str, content: object) -> None:
        pipe = cast(Any, self._process.stdin)
        pickle.dump((order, content), pipe, protocol=5)
        pipe.flush()

    def close(self) -> None:
        """End the process, whatever it is doing."""
        self._process.kill()
        self._courier.shutdown(cancel_futures=True)
        with suppress(OSError), self._process:  # this closes the pipes, and waits
            pass


def current() -> Painter | None:
    """The painter of the enclosing `painting` block."""
    return _current.get()


@contextmanager
def painting(wanted: bool = True) -> Iterator[Painter | None]:
    """A painter for the block: that of an outer block, a new one, or None where none would pay."""
    if current() or not wanted or (process := _launch()) is None:
        yield current()
        return
    token = _current.set(painter := Painter(process))
    try:
        yield painter
    finally:
        _current.reset(token)
        painter.close()


def _launch() -> subprocess.Popen | None:
    # Once matplotlib is loaded here, it may have the user's fonts and settings.
    if thread_count() == 1 or "matplotlib" in sys.modules:
        return None
    # Inside QGIS or a frozen program, the executable is that program.
    if not Path(sys.executable or "").name.lower().startswith("python"):
        return None
    settings = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    settings |= {"MPLBACKEND": "Agg", "OPENBLAS_NUM_THREADS": "1"}
    # glibc would hand each picture's memory back to the system, and ask for it again.
    settings |= {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**27)}
    try:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "geospatreg.report.painter_process"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | settings,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    except OSError:
        return None
