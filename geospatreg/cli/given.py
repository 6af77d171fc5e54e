"""What was typed, and the one check that none of it is ignored in silence."""

import warnings
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from typer.core import TyperCommand

from geospatreg.errors import DataError, GeospatregWarning

# An empty title is no title, and an empty mark is a blank cell.
_MAY_BE_EMPTY = ("--title", "--na-values")


class Command(TyperCommand):
    """Remembers each flag that was typed. Its value cannot tell, since that may be the default."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _, _, in_order = self.make_parser(ctx).parse_args(args=list(args))
        ctx.meta["typed"] = [p for p in in_order if p.param_type_name == "option"]
        return super().parse_args(ctx, args)


@dataclass(frozen=True)
class Rule:
    """The `flags` cannot act `when` this holds. `why` follows the flag's name in the message."""

    flags: tuple[str, ...]
    when: Callable[["Given"], object]
    why: str
    is_harmless: bool


def refuse(flags: str, when: Callable[["Given"], object], why: str) -> Rule:
    """For flags without which a number would pass for another, or an output would be missing."""
    return Rule(tuple(flags.split()), when, why, is_harmless=False)


def mention(flags: str, when: Callable[["Given"], object], why: str) -> Rule:
    """For flags that are only spare. A script that passes them to every run keeps working."""
    return Rule(tuple(flags.split()), when, f"has nothing to act on: {why}", is_harmless=True)


class Given:
    """One command line. Each option's value is an attribute, and `in` tells if a flag was typed."""

    def __init__(self, options: Iterable[Any], values: Mapping[str, Any]) -> None:
        self._options, self._values = list(options), dict(values)
        self._mentioned: set[str] = set()

    def __getattr__(self, name: str) -> Any:
        if name not in self._values:
            raise AttributeError(name)
        return self._values[name]

    def __contains__(self, flag: str) -> bool:
        return any(flag in option.opts for option in self._options)

    def typed(self, names: Iterable[str]) -> dict[str, Any]:
        """The values of those of these options that were typed."""
        wanted = set(names)
        return {o.name: self._values[o.name] for o in self._options if o.name in wanted}

    def words(self, without: Collection[str]) -> list[str]:
        """The options that were typed, to be typed again. `without` names those to leave out."""
        words = []
        for option in dict.fromkeys(self._options):
            if option.name in without:
                continue
            flag, value = option.opts[0], self._values[option.name]
            if option.is_flag:
                words.append(flag)
            else:
                words += [f"{flag}={each}" for each in (value if option.multiple else [value])]
        return words

    def check(self, rules: Iterable[Rule], **facts: object) -> None:
        """Refuse or mention the flags that cannot act. `facts` add what only the data can tell."""
        self._values |= facts
        for rule in sorted(rules, key=lambda rule: rule.is_harmless):
            flags = [flag for flag in rule.flags if flag in self]
            if not flags or not rule.when(self):
                continue
            why = rule.why.format_map(self._values)
            if not rule.is_harmless:
                raise DataError(f"{flags[0]} {why}")
            for flag in flags:
                self._mention(flag, why)

    def check_values(self) -> None:
        """Mention the values that the parser drops, and those that are empty."""
        for option in self._options:
            flag, value = option.opts[0], self._values[option.name]
            holds_one = not option.multiple and (option.secondary_opts or not option.is_flag)
            if holds_one and self._options.count(option) > 1:
                _warn(f"{flag} is given more than once, and only the last counts.")
            if flag not in _MAY_BE_EMPTY and "" in (value if option.multiple else [value]):
                self._mention(flag, "has an empty value.")

    def _mention(self, flag: str, why: str) -> None:
        if flag not in self._mentioned:
            self._mentioned.add(flag)
            _warn(f"{flag} {why}")


def _warn(message: str) -> None:
    # Not through `_messages.warn`: this is about the command line, so no result should keep it.
    warnings.warn(message, GeospatregWarning, stacklevel=2)
