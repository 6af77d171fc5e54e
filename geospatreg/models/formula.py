"""A formula, the columns that it uses, and its values on a layer."""

import ast
import builtins
import copy
import keyword
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from geospatreg._messages import check_column, warn
from geospatreg.errors import DataError, GeospatregError, ModelWarning, TooLargeError
from geospatreg.io.kinds import Numbers, decide, is_text


def _no_lag(*_: Any) -> None:
    raise DataError(
        "lag() would shift values by row, not in space. For spatial lags of covariates, use the "
        "slx or durbin model, with --durbin (durbin=) to choose the terms."
    )


_FUNCTIONS: dict[str, Any] = {
    "sqrt": np.sqrt,
    "log1p": np.log1p,
    "abs": np.abs,
    "asinh": np.arcsinh,
    "lag": _no_lag,
}
# Transforms in which one infinite value spoils the whole column.
_WHOLE_COLUMN = ("center", "scale", "standardize", "poly", "bs", "cr", "cc")
# Text with more different values than this is more likely a name or a code than a category.
_MOST_UNASKED_LEVELS = 60
_MOST_ENTRIES = 300_000_000


@contextmanager
def _explained(formula: str, columns: Sequence[Any]) -> Iterator[None]:
    from formulaic.errors import DataMismatchWarning

    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.simplefilter("error", DataMismatchWarning)
            yield
    except DataMismatchWarning as error:
        found = re.search(r"\{(.*)\}", str(error))
        raise DataError(
            f"The data have categories that the fit never saw, or that `levels` leaves out: "
            f"{found[1] if found else error}. There is no coefficient for them; recode those rows."
        ) from None
    except (GeospatregError, MemoryError):
        raise
    except Exception as error:  # a formula is Python code, which can raise anything
        if isinstance(error.__cause__, GeospatregError):
            raise error.__cause__ from None
        _refuse_unquoted(formula, columns)
        cause = re.sub(r"\x1b\[[\d;]*m", "", str(error)).strip().splitlines()[:1]
        raise DataError(
            f"Cannot use the formula {formula!r}: {''.join(cause).rstrip('.')}. Write it as in "
            "'log(price) ~ rooms + C(zone)'."
        ) from None


def _refuse_unquoted(formula: str, columns: Sequence[Any]) -> None:
    bare = re.sub("`[^`]*`", "", formula)
    for name in map(str, columns):
        awkward = not name.isidentifier() or keyword.iskeyword(name)
        if (
            awkward
            and re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", bare)
            and name.strip("01")
        ):
            raise DataError(f"In a formula, write the column {name!r} in backticks: `{name}`.")


def _variables(factor: Any, columns: Sequence[Any]) -> list[str]:
    """The names in a factor that must be columns."""
    from formulaic.transforms import TRANSFORMS

    if factor.eval_method.value != "python":
        return [factor.expr] * (factor.eval_method.value == "lookup")
    names = re.findall("`([^`]*)`", factor.expr)
    nodes = list(ast.walk(ast.parse(re.sub("`[^`]*`", "(0)", factor.expr), mode="eval")))
    called = [node.func for node in nodes if isinstance(node, ast.Call)]
    for node in nodes:
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Q":
            names.append(ast.literal_eval(node.args[0]))
        elif isinstance(node, ast.Name) and node not in called:
            known = node.id in TRANSFORMS or node.id in _FUNCTIONS or hasattr(builtins, node.id)
            names += [node.id] * (node.id in columns or not known)
    return names


@dataclass(frozen=True)
class Side:
    """One side of a formula. `numeric` are the columns in which text may stand for numbers."""

    text: str
    terms: Any
    columns: tuple[str, ...]
    numeric: frozenset[str]

    @classmethod
    def of(cls, text: str, terms: Any, available: Sequence[Any]) -> "Side":
        """Find the columns that the terms use."""
        columns, numeric = [], set()
        for factor in (factor for term in terms for factor in term.factors):
            names = _variables(factor, available)
            columns += names
            as_label = re.search(
                r"""^C\((`[^`]*`|Q\('.*?'\)|\w+)[,)]|(==|!=|isin\().*['"]""", factor.expr
            )
            numeric |= set() if as_label else set(names)
        return cls(text, terms, tuple(dict.fromkeys(columns)), frozenset(numeric))

    def check_columns(self, areas: pd.DataFrame) -> None:
        """Refuse a name that is not exactly one column."""
        for name in self.columns:
            if name not in areas.columns:
                _refuse_unquoted(self.text, list(areas.columns))
            check_column(areas.columns, name)
            if areas[name].ndim > 1:
                raise DataError(f"Several columns are named {name!r}. Rename all but one.")

    def source(self, areas: pd.DataFrame) -> pd.DataFrame:
        """The columns, with numbers as floats, and blanks and infinities as missing."""
        self.check_columns(areas)
        found = {}
        for name in self.columns:
            column = areas[name]
            kind = decide(column) if name in self.numeric else None
            if isinstance(kind, Numbers):
                column = kind.read(column)
            elif is_text(column):
                column = column.astype(object).where(column.astype(str).str.strip() != "")
            found[name] = column
        return pd.DataFrame(found, areas.index)

    def evaluate(
        self, source: pd.DataFrame, spec: Any = None, *, probe: bool = False
    ) -> pd.DataFrame:
        """The terms' values on rows that have no gaps. `spec` repeats an earlier encoding.

        A `probe` skips centering and the like, to show in which rows their arguments fail.
        """
        data = source.reset_index(drop=True)
        for name, column in data.items():
            if isinstance(column.dtype, pd.CategoricalDtype):
                data[name] = column.cat.remove_unused_categories()
            elif isinstance(column.dtype, pd.api.extensions.ExtensionDtype):
                data[name] = column.to_numpy()
        context = _FUNCTIONS | dict.fromkeys(_WHOLE_COLUMN if probe else (), lambda x, *_, **__: x)
        with _explained(self.text, list(source.columns)):
            if spec is not None:
                # formulaic writes into the state that it is given.
                spec = spec.update(encoder_state=copy.deepcopy(spec.encoder_state))
                return spec.get_model_matrix(data, context=context)
            self._check_levels(data)
            matrix = self.terms.get_model_matrix(data, context=context, na_action="ignore")
        names = pd.Index(matrix.model_spec.column_names)
        if not names.is_unique:
            raise DataError(
                f"Two terms are both named {names[names.duplicated()][0]}. Rename that column."
            )
        return matrix

    @property
    def needs_probe(self) -> bool:
        """Whether a term is computed from its whole column."""
        return bool(re.search(rf"\b({'|'.join(_WHOLE_COLUMN)})\(", self.text))

    def _check_levels(self, data: pd.DataFrame) -> None:
        bare = {factor.expr for term in self.terms for factor in term.factors}
        for name, column in data.items():
            if name in bare and column.dtype.kind in "Mm":
                raise DataError(
                    f"Column {name!r} holds dates. Add a column of years or days, and use that."
                )
            if name in self.numeric and column.dtype.kind == "f":
                continue
            levels = column.nunique()
            if (
                name in bare
                and column.dtype == object
                and levels > min(_MOST_UNASKED_LEVELS, len(data) / 2)
            ):
                raise DataError(
                    f"Column {name!r} is text with {levels:,} different values, such as "
                    f"{column.iloc[0]!r}. To get a dummy for each, write C({name})."
                )
            if levels * len(data) > _MOST_ENTRIES:
                raise TooLargeError(
                    f"Column {name!r} would make {levels:,} dummies. With {len(data):,} rows the "
                    f"limit is {_MOST_ENTRIES // len(data):,}; group its values."
                )


def parse(formula: str, columns: Sequence[Any]) -> tuple[Side, Side]:
    """The response and the covariates."""
    from formulaic import Formula, SimpleFormula

    if not isinstance(formula, str) or "~" not in formula:
        raise DataError(
            f"A formula has a response, a ~ and covariates, as in 'y ~ a + b', unlike {formula!r}."
        )
    with _explained(formula, columns):
        try:
            parsed: Any = Formula(formula)
        except SyntaxError:
            # Inside a call, formulaic cannot quote a Python keyword with backticks.
            parsed = Formula(re.sub(f"`({'|'.join(keyword.kwlist)})`", r"Q('\1')", formula))
        sides = getattr(parsed, "lhs", None), getattr(parsed, "rhs", None)
        if not all(isinstance(side, SimpleFormula) for side in sides) or len(parsed.lhs) != 1:
            raise ValueError("it needs one response before the ~, and no |")
        return Side.of(formula, parsed.lhs, columns), Side.of(formula, parsed.rhs, columns)


def warn_of_arithmetic(formula: str, areas: pd.DataFrame) -> None:
    """Outside a function, ^ and / combine terms. They are easily taken for arithmetic."""
    bare, name = formula, r"(`[^`]*`|[^\W\d][\w.]*)"
    while (shorter := re.sub(r"([\w.]+)\([^()]*\)|\{[^{}]*\}", r"\1", bare)) != bare:
        bare = shorter
    for found in re.finditer(
        rf"{name}\s*(\^|\*\*|/)", re.sub("`[^`]*`", lambda m: m[0].replace("/", "_"), bare)
    ):
        column = areas.get(found[1].strip("`"))
        if found[2] != "/" or (column is not None and pd.api.types.is_numeric_dtype(column)):
            example = "I(a / b)" if found[2] == "/" else "I(a**2)"
            warn(
                f"In a formula, {found[2]} combines terms and is not arithmetic. To compute with "
                f"it, wrap the term in I(), as in {example}.",
                ModelWarning,
            )


def check_formula(formula: str, areas: pd.DataFrame) -> None:
    """Refuse a mistyped formula before any weights are built."""
    for side in parse(formula, list(areas.columns)):
        side.check_columns(areas)
