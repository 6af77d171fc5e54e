"""Keep the peak of memory down between the stages of a large job."""

import ctypes
import sys


def give_back_memory() -> None:
    """Return what has been freed to the system. glibc keeps it for the thread that had it."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
