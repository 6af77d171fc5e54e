"""What an expression of the formula is made of: whether it is on a log scale, and of what."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np

# For each logarithm, the natural log of its base.
_LOGS = {"log": 1.0, "log1p": 1.0, "log2": math.log(2), "log10": math.log(10)}


@dataclass(frozen=True)
class Outcome:
    """What differs. If it is on a log scale, `log_base` is the natural log of that base.

    A `shift` was added before the log was taken. Percentages of that sum would mean nothing, so
    differences are then in the outcome's own unit, at the sum's mean `level`.
    """

    name: str
    log_base: float | None = None
    shift: float = 0.0
    level: float = 100.0

    @property
    def unit(self) -> str:
        """What follows a difference in it."""
        return "" if self.log_base is None or self.shift else "%"

    def difference(self, effect: np.ndarray) -> np.ndarray:
        """An effect in the outcome's own unit or, for logs, as 100 (exp(effect) - 1) percent."""
        if self.log_base is None:
            return effect
        return self.level * np.expm1(np.minimum(effect * self.log_base, 600))

    def effect(self, difference: np.ndarray) -> np.ndarray:
        """The inverse of `difference`."""
        if self.log_base is None:
            return difference
        return np.log1p(np.maximum(difference / self.level, 1e-15 - 1)) / self.log_base


def outcome_of(expression: str, values: np.ndarray | None = None) -> Outcome:
    """Read a logarithm off an expression, if there is one around all of it. `values` are its own.

    >>> outcome_of("log(`price`)").name, outcome_of("log(a + 1)").shift
    ('price', 1.0)
    >>> print(outcome_of("log(a) - log(b)").log_base)
    None
    """
    found = re.fullmatch(r"(?:np\.)?(log|log1p|log2|log10)\((.+)\)", expression)
    if not found or len(arguments_of(expression.removeprefix("np."), found[1])) != 1:
        return Outcome(bare(expression[1:] if arguments_of(expression, "I") else expression))
    inner, shift = found[2], float(found[1] == "log1p")
    number = r"(?P<shift>\d*\.?\d+(?:e-?\d+)?)"
    for sum_ in (rf"(?P<inner>.+) \+ {number}", rf"{number} \+ (?P<inner>.+)"):
        if parts := re.fullmatch(sum_, found[2]):
            inner, shift = parts["inner"], float(parts["shift"])
    outcome = Outcome(bare(inner), _LOGS[found[1]], shift)
    if shift and values is not None:
        return replace(outcome, level=float(np.exp(values * _LOGS[found[1]]).mean()))
    return outcome


def bare(expression: str) -> str:
    """A column's name without its backticks."""
    return re.sub(r"^`([^`]*)`$", r"\1", expression)


def arguments_of(expression: str, *functions: str) -> list[str]:
    """The arguments, if all of an expression is a call of one of these functions.

    >>> arguments_of("C(np.digitize(a, [1, 2]), Treatment(1))", "C")
    ['np.digitize(a, [1, 2])', 'Treatment(1)']
    >>> arguments_of("log(a) - log(b)", "log")
    []
    """
    function, _, rest = expression.partition("(")
    if function not in functions or not rest.endswith(")"):
        return []
    found, depth = [""], 0
    # A name in backticks, or text in quotes, is one piece whatever it holds.
    for piece in re.findall(r"""`[^`]*`|'[^']*'|"[^"]*"|.""", rest[:-1], re.DOTALL):
        depth += {"(": 1, "[": 1, ")": -1, "]": -1}.get(piece, 0)
        if depth < 0:
            return []
        if piece == "," and depth == 0:
            found.append("")
        else:
            found[-1] += piece
    return [argument.strip() for argument in found]


def classified(term: str) -> str:
    """What a term of classes tells apart: the `a` of C(a, ...), or else the term itself."""
    return next(iter(arguments_of(term, "C")), term)
