"""From a function whose parameters are groups of flags to a command that typer can run."""

import dataclasses
import inspect
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from typer import Context

from geospatreg._messages import SpareWeightsWarning, muted, one_job
from geospatreg.cli.given import Given, Rule


def command(
    function: Callable[..., None],
    rules: Iterable[Rule] = (),
    around: Callable[[Given], AbstractContextManager] = nullcontext,
) -> Callable[..., None]:
    """Spread the function's groups into separate options, and gather them again for the call.

    The flags are first checked against the `rules`. A parameter of type Given gets them as typed.
    The block `around` the call opens before any slow import.
    """
    own = inspect.signature(function).parameters
    groups: dict[str, Any] = {
        name: p.annotation for name, p in own.items() if dataclasses.is_dataclass(p.annotation)
    }
    wants_given = [name for name, p in own.items() if p.annotation is Given]
    spread = [
        parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for name in own
        if name not in wants_given
        for parameter in (
            inspect.signature(groups[name]).parameters.values() if name in groups else [own[name]]
        )
    ]
    spread.append(inspect.Parameter("context", inspect.Parameter.KEYWORD_ONLY, annotation=Context))

    def call(context: Context, **values: Any) -> None:
        given = Given(context.meta["typed"], values)
        with around(given):
            run(given, values)

    def run(given: Given, values: dict[str, Any]) -> None:
        from geospatreg.io.origins import one_command

        given.check(rules)
        given.check_values()
        gathered = {
            name: group(
                **{field.name: values.pop(field.name) for field in dataclasses.fields(group)}
            )
            for name, group in groups.items()
        }
        # Says each thing once, and spares all that it reads.
        with one_job(), muted(SpareWeightsWarning), one_command():
            function(**gathered, **values, **dict.fromkeys(wants_given, given))

    # The command's own options come before the shared ones in its help.
    spread.sort(key=lambda p: p.name != "path" and p.name not in own)
    call.__signature__ = inspect.Signature(spread)  # type: ignore[attr-defined]
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in spread}
    call.__doc__ = function.__doc__
    return call
