"""One side of a formula: what its columns hold, and the values of its terms."""

import copy
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from geospatreg._messages import warn
from geospatreg.errors import DataError, ModelWarning, TooLargeError
from geospatreg.io.tables.field_names import as_term
from geospatreg.io.tables.kinds import Kind, Labels, decide, is_text, warn_of_null_marks
from geospatreg.models.specification.expressions import (
    FUNCTIONS,
    ROW_BY_ROW,
    WHOLE_COLUMN,
    Expression,
)
from geospatreg.models.specification.mistakes import check_name, explained

# Text with more different values than this is more likely a name or a code than a category.
_MOST_UNASKED_LEVELS = 60
_MOST_ENTRIES = 300_000_000


@dataclass(frozen=True, eq=False)
class Side:
    """The response or the covariates. `text` is the whole formula, and `terms` are formulaic's."""

    text: str
    terms: Any
    expressions: tuple[Expression, ...]

    @classmethod
    def of(cls, text: str, terms: Any, available: Collection[Any]) -> "Side":
        """Parse the factors of some terms."""
        factors = {factor.expr: factor for term in terms for factor in term.factors}
        expressions = tuple(Expression.of(factor, available) for factor in factors.values())
        for expression in expressions:
            expression.refuse_false_friends()
        return cls(text, terms, expressions)

    @property
    def columns(self) -> list[str]:
        """The columns that the terms use."""
        return list(dict.fromkeys(name for e in self.expressions for name in e.columns.values()))

    def check_columns(self, areas: pd.DataFrame) -> None:
        """Refuse a name that is not exactly one column."""
        for name in self.columns:
            check_name(self.text, name, list(areas.columns))
            if areas[name].ndim > 1:
                raise DataError(f"Several columns are named {name!r}. Rename all but one.")

    def source(self, areas: pd.DataFrame, kinds: Mapping[str, Kind]) -> pd.DataFrame:
        """The columns, each read as its kind."""
        self.check_columns(areas)
        return pd.DataFrame(
            {name: kinds[name].read(areas[name]) for name in self.columns}, areas.index
        )

    def evaluate(
        self, source: pd.DataFrame, spec: Any = None, *, probe: bool = False
    ) -> pd.DataFrame:
        """The terms' values on rows that have no gaps. `spec` repeats an earlier encoding.

        A `probe` skips centering and the like, to show in which rows their arguments fail.
        """
        data, context = _plain_types(source), ROW_BY_ROW if probe else FUNCTIONS
        with explained(self.text, list(source.columns)):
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

    def undefined(self, source: pd.DataFrame) -> dict[str, np.ndarray]:
        """For each factor, the rows whose value would only hide a NaN."""
        data = _plain_types(source)
        with explained(self.text, list(source.columns)):
            return {e.text: e.undefined_rows(data) for e in self.expressions}

    @property
    def needs_probe(self) -> bool:
        """Whether a term is computed from its whole column."""
        return bool(re.search(rf"\b({'|'.join(WHOLE_COLUMN)})\(", self.text))

    def with_logicals_as_classes(self, source: pd.DataFrame, booleans: Collection[str]) -> "Side":
        """As in R, true and false each get a column where no other term stands for false.

        That is so in `0 + flag`, and in `x:flag` without `x`.
        """
        side = self
        simple = all(len(term.factors) == 1 for term in self.terms) and "1" in map(str, self.terms)
        for expression in () if simple else self.expressions:
            if not expression.is_logical(booleans):
                continue
            other = side._as_classes(expression.text, list(source.columns))
            if other.evaluate(source).shape[1] > side.evaluate(source).shape[1]:
                side = other
                warn(
                    f"{expression.text} is true or false, and as in R each value gets its own "
                    "coefficient here. For one that applies only where it is true, multiply it by "
                    "1 inside I().",
                    ModelWarning,
                )
        return side

    def _as_classes(self, text: str, available: Sequence[str]) -> "Side":
        code = f"`{text}`" if text in available and not text.isidentifier() else text
        return replace(self, terms=self._rewritten({text: f"C({code})"}))

    def _rewritten(self, codes: Mapping[str, str]) -> Any:
        """The terms, with other code for some factors."""
        from formulaic import SimpleFormula
        from formulaic.parser.types import Factor, Term

        new = {text: Factor(code, eval_method="python") for text, code in codes.items()}
        return SimpleFormula([Term([new.get(f.expr, f) for f in t.factors]) for t in self.terms])

    def with_statistics_of(self, source: pd.DataFrame) -> "Side":
        """The side with each statistic, such as a.max(), fixed at its value in these rows."""
        data, columns = _plain_types(source), list(source.columns)
        factors = {factor.expr: factor for term in self.terms for factor in term.factors}
        with explained(self.text, columns):
            codes = {
                t: Expression.of(f, columns).with_statistics_of(data) for t, f in factors.items()
            }
        codes = {text: code for text, code in codes.items() if code != text}
        return Side.of(self.text, self._rewritten(codes), columns) if codes else self

    def _check_levels(self, data: pd.DataFrame) -> None:
        bare = {expression.text for expression in self.expressions}
        asked = {expression.as_categories for expression in self.expressions}
        for name, column in data.items():
            if name in bare and column.dtype.kind in "Mm":
                raise DataError(
                    f"Column {name!r} holds dates. Add a column of years or days, and use that."
                )
            if column.dtype.kind == "f" and name not in asked:
                continue
            levels = column.nunique()
            unasked = name in bare and column.dtype == object
            if unasked and levels > min(_MOST_UNASKED_LEVELS, len(data) / 2):
                raise DataError(
                    f"Column {name!r} is text with {levels:,} different values, such as "
                    f"{column.iloc[0]!r}. To get a dummy for each, write C({as_term(name)})."
                )
            if levels * len(data) > _MOST_ENTRIES:
                raise TooLargeError(
                    f"Column {name!r} would make {levels:,} dummies. With {len(data):,} rows the "
                    f"limit is {_MOST_ENTRIES // len(data):,}; group its values."
                )


def _plain_types(source: pd.DataFrame) -> pd.DataFrame:
    data = source.reset_index(drop=True)
    for name, column in data.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            data[name] = column.cat.remove_unused_categories()
        elif isinstance(column.dtype, pd.api.extensions.ExtensionDtype):
            data[name] = column.to_numpy()
    return data


def decide_kinds(sides: Sequence[Side], areas: pd.DataFrame) -> dict[str, Kind]:
    """What each column of a formula holds. A fit keeps this, and reads new data the same way."""
    expressions = [expression for side in sides for expression in side.expressions]
    kinds: dict[str, Kind] = {}
    for side in sides:
        side.check_columns(areas)
    for name in dict.fromkeys(name for side in sides for name in side.columns):
        column, uses = areas[name], [e for e in expressions if name in e.columns.values()]
        as_text = any(name in e.as_text for e in uses)
        if as_text and column.dtype.kind in "iufb":
            raise DataError(
                f"Column {name!r} holds numbers, so it never equals text. Remove the quotes from "
                "the value that it is compared with."
            )
        in_logic = column.dtype.kind == "b" and any(name in e.in_logic for e in uses)
        if as_text and any("'NA'" in e.text for e in uses):
            kinds[name] = Labels(Labels.of(column).nulls - {"NA"})
        elif as_text or in_logic or all(e.keeps_type(name) for e in uses):
            kinds[name] = Labels.of(column)
        else:
            kinds[name] = decide(column)
        warn_of_null_marks(column, kinds[name])
        is_words = isinstance(kinds[name], Labels) and is_text(column) and column.notna().any()
        if is_words and any(name in e.as_numbers for e in uses):
            raise DataError(
                f"Column {name!r} holds text, such as {column.dropna().iloc[0]!r}, but the formula "
                "uses it as a number. Compare it with text in quotes, or convert the column."
            )
    logical = [
        name
        for name, kind in kinds.items()
        if isinstance(kind, Labels) and areas[name].dtype.kind == "b"
    ]
    for expression in expressions:
        expression.refuse_false_friends(logical)
    return kinds


def refuse_single_levels(spec: Any) -> None:
    """Refuse a category with one level, which would vanish from the model."""
    for factor, (_, state) in spec.encoder_state.items():
        if len(levels := state.get("categories", ())) == 1:
            raise DataError(
                f"{factor} is the same in every row that is used ({levels[0]!r}). Leave it out."
            )
