"""A formula's text as its two sides, read as R reads it."""

import ast
import keyword
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import pandas as pd

from geospatreg._messages import warn
from geospatreg.errors import DataError, ModelWarning
from geospatreg.models.specification.mistakes import explained, refuse_unquoted
from geospatreg.models.specification.sides import Side

_QUOTED = r"""`[^`]*`|'[^']*'|"[^"]*\""""


def _skeleton(text: str) -> str:
    """The text with quotes and the insides of calls blanked, so only formula operators remain.

    >>> _skeleton("(a + log(b - 1)) / `c-d`")
    '(a + log_______) / _____'
    """
    letters = list(re.sub(_QUOTED, lambda found: "_" * len(found[0]), text))
    depth, previous = 0, ""
    for i, letter in enumerate(letters):
        opens_call = letter == "{" or (letter == "(" and re.fullmatch(r"\w", previous))
        if depth or opens_call:
            depth += letter in "({"
            depth -= letter in ")}"
            letters[i] = "_"
        previous = letter
    return "".join(letters)


def _halves(formula: str) -> tuple[str, str]:
    at = _skeleton(formula).find("~") if isinstance(formula, str) else -1
    if at < 0:
        raise DataError(
            f"A formula has a response, a ~ and covariates, as in 'y ~ a + b', unlike {formula!r}."
        )
    return formula[:at].strip(), formula[at + 1 :]


def _is_arithmetic(response: str) -> bool:
    with suppress(SyntaxError):
        tree = ast.parse(re.sub("`[^`]*`", "name", response), mode="eval").body
        return isinstance(tree, ast.BinOp | ast.UnaryOp | ast.Compare)
    return False


def _terms(text: str) -> Any:
    """formulaic's terms for the right of a ~."""
    from formulaic import Formula, SimpleFormula
    from formulaic.parser.types import Factor, Term

    # formulaic garbles a name in backticks that begins with another, so it sees stand-ins.
    names: dict[str, str] = {}

    def stand_in(found: re.Match[str]) -> str:
        if found[0][0] != "`" or (
            found[0][1:-1].isidentifier() and not keyword.iskeyword(found[0][1:-1])
        ):
            return found[0]
        return names.setdefault(found[0][1:-1], f"_quoted{len(names)}_")

    def restored(factor: Any) -> Any:
        code = factor.expr
        for name, alias in names.items():
            if factor.eval_method.value == "lookup":
                code = name if code == alias else code
            else:
                code = code.replace(
                    alias, f"Q({name!r})" if keyword.iskeyword(name) else f"`{name}`"
                )
        return Factor(code, eval_method=factor.eval_method, kind=factor.kind)

    # In R, a %in% b is a:b alone. formulaic would add b.
    if re.search(r"%in%\s*\(", _skeleton(text)):
        raise DataError("A bracket after %in% is not supported. Spell out its terms with a colon.")
    for found in re.finditer("%in%", _skeleton(text)):
        text = f"{text[: found.start()]} :  {text[found.end() :]}"
    parsed: Any = Formula(re.sub(_QUOTED, stand_in, text))
    if not isinstance(parsed, SimpleFormula):
        raise ValueError("it needs one response before one ~, and no |")
    return SimpleFormula([Term([restored(f) for f in term.factors]) for term in parsed])


def parse(formula: str, columns: Sequence[Any]) -> tuple[Side, Side]:
    """The response and the covariates. Before the ~, operators are arithmetic."""
    response, covariates = _halves(formula)
    if _is_arithmetic(response):
        if response in columns:
            refuse_unquoted(response, [response])
        powers = re.sub(
            rf"{_QUOTED}|\^", lambda found: "**" if found[0] == "^" else found[0], response
        )
        response = f"I({powers})"
    with explained(formula, columns):
        left, right = _terms(f"0 + {response}"), _terms(covariates)
        if len(left) != 1 or len(left[0].factors) != 1:
            raise ValueError("it needs one response before the ~")
        for term in right:
            if str(term) != "1" and any(f.eval_method.value == "literal" for f in term.factors):
                raise ValueError("a number cannot be part of a term; for arithmetic, use I()")
        return Side.of(formula, left, columns), Side.of(formula, right, columns)


def response_name(formula: str, response: Side) -> str:
    """What to call the response: arithmetic as it was written, and otherwise its term."""
    written = _halves(formula)[0]
    return written if _is_arithmetic(written) else str(response.terms[0])


def warn_of_arithmetic(formula: str, areas: pd.DataFrame) -> None:
    """After the ~, the signs ^, / and - combine terms. They are easily taken for arithmetic."""
    covariates = _halves(formula)[1]
    skeleton = _skeleton(covariates)
    for found in re.finditer(r"([^\W\d][\w.]*|\([^()]*\))\s*(\^|\*\*|/)", skeleton):
        names = re.finditer(r"[^\W\d][\w.]*", found[1])
        left = [covariates[found.start() :][name.start() : name.end()] for name in names]
        # A power of several terms asks for their interactions, and a / after classes for nesting.
        if all(_is_numeric(name, areas) for name in left) if found[2] == "/" else len(left) == 1:
            example = "I(a / b)" if found[2] == "/" else "I(a**2)"
            warn(
                f"In a formula, {found[2]} combines terms and is not arithmetic. To compute with "
                f"it, wrap the term in I(), as in {example}.",
                ModelWarning,
            )
    for start, end in _subtractions(skeleton):
        removed = covariates[start + 1 : end].strip()
        if removed in ("0", "1"):
            continue
        with explained(formula, list(areas.columns)):
            without = _terms(covariates[:start] + covariates[end:] or "1")
            idle = set(without) == set(_terms(covariates))
        if idle:
            warn(
                f"In a formula, - removes a term, and there is no {removed} to remove. For a "
                "difference, wrap it in I(), as in I(a - b).",
                ModelWarning,
            )


def _is_numeric(factor: str, areas: pd.DataFrame) -> bool:
    if factor.endswith(")"):
        return not factor.startswith("C(")
    column = areas.get(factor.strip("`"))
    return isinstance(column, pd.Series) and column.dtype.kind in "iuf"


def _subtractions(skeleton: str) -> Iterator[tuple[int, int]]:
    """Where each minus sign stands, and where the terms that it removes end."""
    for minus in re.finditer(r"(?<=[\w)])\s*(-)", skeleton):
        depth, end = 0, len(skeleton)
        for i in range(minus.end(), len(skeleton)):
            if depth == 0 and skeleton[i] in "+-)":
                end = i
                break
            depth += skeleton[i] == "("
            depth -= skeleton[i] == ")"
        yield minus.start(1), end


def with_text_names(areas: pd.DataFrame) -> pd.DataFrame:
    """The table with every column's name as text, so that a formula can name the column 2020."""
    return areas if all(isinstance(name, str) for name in areas) else areas.rename(columns=str)


def check_formula(formula: str, areas: pd.DataFrame) -> None:
    """Refuse a mistyped formula before any weights are built."""
    areas = with_text_names(areas)
    for side in parse(formula, list(areas.columns)):
        side.check_columns(areas)
