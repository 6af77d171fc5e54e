"""The command line. It parses, calls and prints. Commands import what they need when they run."""

import gc
import os
import signal
import sys
import warnings
from typing import Annotated, Any

import typer

from geospatreg._version import __version__
from geospatreg.cli import layers, modelling, simulating, testing
from geospatreg.cli.options import command
from geospatreg.errors import GeospatregError, GeospatregWarning

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
_COMMANDS: dict[str, Any] = {
    "demo": modelling.demo,
    "analyze": modelling.analyze,
    "info": layers.info,
    "weights": layers.weights,
    "test": testing.test,
    "fit": modelling.fit,
    "map": layers.map_columns,
    "simulate": simulating.simulate,
}
for _name, _function in _COMMANDS.items():
    app.command(_name)(command(_function))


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


def run(arguments: list[str] | None = None) -> None:
    """Run one command. A user's mistake is one message and exit code 2."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", GeospatregWarning)
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="geospatreg")
        except GeospatregError as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(2)
        except MemoryError:
            print("Error: Out of memory. Try fewer models, or sparser weights.", file=sys.stderr)
            sys.exit(1)


def main() -> None:
    """The entry point."""
    os.environ.setdefault("MPLBACKEND", "Agg")
    # Being told to stop cleans up as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    # Imports and geometries make many objects and few cycles, so collect seldom, and not at exit.
    gc.set_threshold(100_000)
    try:
        run()
    finally:
        gc.freeze()
