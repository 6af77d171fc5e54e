"""The columns that a fit uses beside its formula: case weights, instruments and distances."""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from geospatreg._messages import check_column
from geospatreg._naming import name_areas
from geospatreg.errors import DataError
from geospatreg.geometry.footprint import Footprint
from geospatreg.geometry.pairs import check_links, pair_matrix
from geospatreg.geometry.points import Points
from geospatreg.io.tables.kinds import Numbers, decide
from geospatreg.models.specification.formula import parse, with_text_names
from geospatreg.models.specification.options import Options, listed
from geospatreg.models.specification.sides import Side, decide_kinds

Frame = TypeVar("Frame", bound=pd.DataFrame)
# Text with none of these can only be a column's name, perhaps a mistyped one.
_OPERATOR = re.compile(r"[-+*/(<>=\[`]|\w ?% ?\d")


def column_or_expression(text: str, areas: pd.DataFrame) -> pd.Series:
    """A column of the layer, or else the values of an expression such as "a - b".

    It gives numbers, or classes as "FIPS.str[:2]" does. True and false are 1 and 0.
    """
    if text in areas.columns or not _OPERATOR.search(text):
        check_column(areas.columns, text)
        return areas[text]
    table = with_text_names(areas)
    side = parse(f"value ~ 0 + I({text})", list(table.columns))[1]
    source = side.source(table, decide_kinds([side], table)).dropna()
    for undefined in side.undefined(source).values():  # 0 / 0 > 1 is neither true nor false
        source = source[~undefined]
    return _one_value_a_row(side.evaluate(source), text).set_axis(source.index).reindex(areas.index)


def _one_value_a_row(matrix: pd.DataFrame, text: str) -> pd.Series:
    """A term's values, from its columns in a design. Classes have a dummy each there."""
    values, states = matrix.to_numpy(float), matrix.model_spec.encoder_state.values()
    classes = [label for _, state in states for label in state.get("categories", ())]
    if classes:
        codes = np.where(values.any(axis=1), values.argmax(axis=1), -1)
        return pd.Series(pd.Categorical.from_codes(codes, pd.Index(classes)), name=text)
    if values.shape[1] != 1:
        raise DataError(f"{text} gives {values.shape[1]} columns, and one is needed here.")
    return pd.Series(np.where(np.isfinite(values), values, np.nan)[:, 0], name=text)


def with_expressions(areas: Frame, texts: Iterable[str]) -> Frame:
    """The layer, with a column for each of the texts that is an expression."""
    new = {text: column_or_expression(text, areas) for text in texts if text not in areas.columns}
    return areas.assign(**new) if new else areas


def column_of(given: str | pd.Series, areas: pd.DataFrame, what: str) -> pd.Series:
    """The column that an option names, or the Series that it is."""
    if isinstance(given, str):
        given = column_or_expression(given, areas)
    if not isinstance(given, pd.Series) or not given.index.is_unique:
        raise DataError(
            f"Give `{what}` as the name of a column, or a Series with the layer's index."
        )
    return given.rename(what if given.name is None else given.name)


def numbers_by_area(given: str | pd.Series, areas: pd.DataFrame, what: str) -> pd.Series:
    """A column, or a Series that shares the layer's index, as floats for every row."""
    column = column_of(given, areas, what)
    kind = decide(column)
    if not isinstance(kind, Numbers):
        raise DataError(f"`{what}` must be numbers, and {column.name!r} is not.")
    return kind.read(column).reindex(areas.index).rename(column.name)


def case_weights(given: str | pd.Series, areas: pd.DataFrame) -> pd.Series:
    """Each row's case weight, or NaN."""
    values = numbers_by_area(given, areas, "case_weights")
    if (values <= 0).any():
        raise DataError(
            f"Case weights must be above zero, and {values.name} is not in "
            f"{name_areas(values.index[values <= 0])}. Make them missing to leave those areas out."
        )
    return values


def case_weights_or_typical(options: Options, areas: pd.DataFrame) -> np.ndarray | None:
    """Each row's case weight, if there are any. A row without one counts as a typical area."""
    if options.case_weights is None:
        return None
    values = numbers_by_area(options.case_weights, areas, "case_weights")
    return values.where(values > 0, values[values > 0].median()).to_numpy()


def groups(given: str | pd.Series, areas: pd.DataFrame) -> np.ndarray:
    """The number of each area's cluster."""
    labels = column_of(given, areas, "cluster").reindex(areas.index)
    codes = pd.factorize(labels.astype(str).where(labels.notna()), sort=True)[0]
    if (codes < 0).any():
        raise DataError(
            f"{labels.name} is missing in {name_areas(areas.index[codes < 0])}. Give each area a "
            "group."
        )
    if codes.max() < 2:
        raise DataError(
            f"Clustered errors need three groups or more, and {labels.name} has fewer. Use smaller "
            "groups."
        )
    return codes


def instrument_side(options: Options, areas: pd.DataFrame) -> Side | None:
    """All the outside instruments, as the right side of a formula."""
    names = [name for given in options.instruments.values() for name in listed(given)]
    if not all(listed(given) for given in options.instruments.values()):
        raise DataError("Each endogenous covariate needs an instrument, as in {'price': ['tax']}.")
    if not names:
        return None
    return _side(dict.fromkeys(names), list(areas.columns))


def _side(names: Iterable[str], columns: list[str]) -> Side:
    terms = [f"`{name}`" if name in columns else name for name in names]
    return parse(f"instruments ~ {' + '.join(terms)}", columns)[1]


def refuse_own_instruments(options: Options, response: Side, columns: list[str]) -> None:
    """Refuse an instrument that is made from the response, or from an endogenous covariate."""
    tainted = {"the response": set(response.columns)}
    for name in options.instruments:
        with suppress(DataError):  # the name of a coefficient need not be a term
            tainted[name] = set(_side([name], columns).columns)
    for name in (name for given in options.instruments.values() for name in listed(given)):
        for what, uses in tainted.items():
            if uses and uses <= set(_side([name], columns).columns):
                raise DataError(
                    f"{name} cannot be an instrument: it holds {what}, which depends on the "
                    "errors. Give a column that acts on y only through the covariate."
                )


def bartlett_kernel(areas: pd.DataFrame, cutoff: float) -> sparse.csr_array:
    """K_ij = 1 - d_ij / cutoff for centroids within the cutoff, and zero beyond."""
    if Footprint.of(areas) is None:
        raise DataError("cov='hac' measures distances, so it needs a layer with geometry.")
    points = Points.measured(areas)
    if len(points) < len(areas):
        raise DataError("cov='hac' needs every area's place. Leave out the rows with no geometry.")
    check_links(points.estimate_links(cutoff), "That cutoff", "Choose a shorter one.")
    i, j, distances = map(np.concatenate, zip(*points.pairs_within(cutoff), strict=True))
    half = pair_matrix(i, j, np.maximum(1 - distances / cutoff, 0), len(points))
    return sparse.csr_array(half + half.T + sparse.eye_array(len(points)))
