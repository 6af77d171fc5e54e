"""The command line. It parses, calls and prints. Commands import what they need when they run."""

import _thread
import gc
import os
import signal
import sys
import threading
import time
import warnings
from contextlib import redirect_stderr
from typing import Annotated, Any, TextIO

import typer

from geospatreg._secrets import split_secrets
from geospatreg._version import __version__
from geospatreg.cli import (
    analyzing,
    fitting,
    inspecting,
    qgis,
    rules,
    simulating,
    standardizing,
    testing,
)
from geospatreg.cli.command import command
from geospatreg.cli.given import Command
from geospatreg.errors import GeospatregError, GeospatregWarning

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
_COMMANDS = {
    "demo": command(analyzing.demo, rules.DEMO, analyzing.with_painter),
    "analyze": command(analyzing.analyze, rules.ANALYZE, analyzing.with_painter),
    "info": command(inspecting.info, rules.INFO),
    "weights": command(inspecting.weights, rules.WEIGHTS),
    "test": command(testing.test, rules.TEST),
    "fit": command(fitting.fit, rules.FIT),
    "standardize": command(standardizing.standardize, rules.STANDARDIZE),
    "map": command(inspecting.map_columns, rules.MAP),
    "simulate": command(simulating.simulate, rules.SIMULATE),
}
for _name, _function in _COMMANDS.items():
    app.command(_name, cls=Command)(_function)
app.add_typer(qgis.app, name="qgis")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"geospatreg {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Spatial weights, tests and regression, from a polygon file to styled maps.

    Start with `geospatreg demo`. Every command has its own --help.
    """


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)


class _Discreet:
    """A stream that leaves out passwords, which a message about a misplaced URL would repeat."""

    def __init__(self, stream: TextIO, arguments: list[str]) -> None:
        self._stream = stream
        self._safe = {text: safe for text in arguments if (safe := split_secrets(text)[0]) != text}

    def write(self, text: str) -> int:
        for argument, safe in self._safe.items():
            text = text.replace(argument, safe)
        return self._stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def run(arguments: list[str] | None = None) -> None:
    """Run one command. A user's mistake is one message and exit code 2."""
    given = sys.argv[1:] if arguments is None else arguments
    has_secrets = any(split_secrets(text)[1] for text in given)
    stderr: Any = _Discreet(sys.stderr, given) if has_secrets else sys.stderr
    with warnings.catch_warnings(), redirect_stderr(stderr):
        warnings.simplefilter("always", GeospatregWarning)
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # `verbatim` says so once
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="geospatreg")
        except GeospatregError as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(2)
        except MemoryError:
            print("Error: Out of memory. Try fewer models, or sparser weights.", file=sys.stderr)
            sys.exit(1)


def _stop_when_there(file: str) -> None:
    """Act as on Ctrl-C once a file exists. On Windows no signal would do that."""
    while not os.path.exists(file):
        time.sleep(0.1)
    _thread.interrupt_main()


def main() -> None:
    """The entry point."""
    os.environ.setdefault("MPLBACKEND", "Agg")
    # An idle BLAS thread would spin for 2^28 cycles, on a core that our own threads need.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")
    # Being told to stop cleans up as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if file := os.environ.get("GEOSPATREG_STOP_FILE"):
        threading.Thread(target=_stop_when_there, args=[file], daemon=True).start()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    # Imports and geometries make many objects and few cycles, so collect seldom, and not at exit.
    gc.set_threshold(100_000)
    try:
        run()
    finally:
        gc.freeze()
