"""The one layout of a regression table: for the terminal, the report and a paper."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from geospatreg._messages import name_some
from geospatreg.errors import DataError
from geospatreg.io.documents.table import Cell, Row, Table
from geospatreg.models.answers import Answers, Measure
from geospatreg.models.description import ON_AIC
from geospatreg.models.effects.impacts import KINDS
from geospatreg.models.specification.changes import tied_note
from geospatreg.models.summary import measure_text
from geospatreg.models.table_style import AS_FITTED, TableStyle

Fits = Mapping[str, Answers]
_PARTS = ["estimate", "se", "p_value", "lower", "upper"]
_OF_LIKELIHOOD = ("llf", "aic", "bic", "aicc", "loo")
_NOT_ALIKE = (
    "The models differ in their responses, rows or kinds, so their likelihoods are not compared."
)


def are_comparable(fits: Fits) -> bool:
    """Whether all give likelihoods of the same values, as the same kind of data."""
    first, *others = fits.values()

    def data(fitted: Answers) -> pd.Series:
        return pd.Series(fitted.problem.y, fitted.problem.row_ids)[fitted.problem.observed]

    def kind(fitted: Answers) -> tuple:
        options = fitted.problem.options
        return options.package, options.fixed or "both", options.varying and options.method == "gwr"

    return all(
        other.problem is first.problem
        or (
            kind(other) == kind(first)
            and len(a := data(first)) == len(b := data(other))
            and a.index.isin(b.index).all()
            and np.allclose(a, b[a.index], rtol=1e-10, atol=1e-12 * np.ptp(a))
        )
        for other in others
    )


def withheld(fits: Fits) -> tuple[str, ...]:
    """The measures that would mislead side by side."""
    return () if are_comparable(fits) else _OF_LIKELIHOOD


def terms_of(fits: Fits) -> list[str]:
    """Every model's terms: the formula's, then the lagged ones, the rhos and the lambdas."""
    seen = dict.fromkeys(term for fitted in fits.values() for term in fitted.estimates().index)
    last = ("sigma2", "lambda", "rho", "W")
    return sorted(seen, key=lambda term: [term.partition(".")[0] == kind for kind in last])


def _stacked(tables: Mapping[str, pd.DataFrame], terms: Sequence[str]) -> pd.DataFrame:
    """Each model's estimates, errors, p-values and limits by term, under (model, part)."""
    parts = {model: table[_PARTS].reindex(terms) for model, table in tables.items()}
    return pd.concat(parts, axis=1).dropna(how="all")


def _coefficients(fits: Fits, style: TableStyle) -> pd.DataFrame:
    tables = {name: fitted.estimates(style.alpha) for name, fitted in fits.items()}
    return _stacked(tables, style.kept(terms_of(fits)))


def _has_impacts(fits: Fits) -> bool:
    return any("direct" in f.effects.by_column.index.unique("kind") for f in fits.values())


def _impacts(fits: Fits, style: TableStyle) -> dict[str, pd.DataFrame]:
    """A `_stacked` table for each kind. A model with no spillover has no indirect impact."""
    if abs(style.alpha - 0.05) > 1e-12:
        raise DataError(
            "Impacts have only 95% intervals. Use intervals=True, or leave the impacts out."
        )
    parts = {}
    for kind in KINDS:
        tables = {}
        for name, fitted in fits.items():
            table = fitted.effects.by_column.reset_index("kind")
            is_shown = (table["kind"] == kind) & (table["se"] != 0)
            tables[name] = table[is_shown & table["kind"].eq("direct").any()]
        parts[kind] = _stacked(tables, style.kept(terms_of(fits)))
    if not any(map(len, parts.values())):
        if style.keep is not None and _has_impacts(fits):
            raise DataError("No term in `keep` has impacts. Keep a covariate, or leave them out.")
        raise DataError("These models have no impacts to show. Leave the impacts out.")
    return {kind: numbers for kind, numbers in parts.items() if len(numbers)}


def _measures(fits: Fits) -> dict[str, list[Measure | None]]:
    """Each measure, by model, with the number of areas last."""
    own = [{measure.key: measure for measure in fitted.measures} for fitted in fits.values()]
    label, left_out = "Observations" if "n_areas" in _united(own) else "Areas", withheld(fits)
    areas: list[Measure | None] = [Measure("nobs", label, f.nobs, ",.0f") for f in fits.values()]
    return {
        key: [measures.get(key) for measures in own] for key in _united(own) if key not in left_out
    } | {"nobs": areas}


def _united(lists: Iterable[Iterable[str]]) -> list[str]:
    return list(dict.fromkeys(item for items in lists for item in items))


def _estimate_rows(
    numbers: pd.DataFrame, style: TableStyle, unstarred: Sequence[str] = ()
) -> list[Row]:
    """Two rows for each term of a `_stacked` table: estimates, and errors or intervals."""
    rows = []
    for term, values in numbers.iterrows():
        cells = values.to_numpy().reshape(-1, len(_PARTS)).tolist()
        levels = () if term in unstarred else style.levels
        starred = [
            Cell(b, style.text(b), "*" * sum(p < a for a in levels)) for b, _, p, *_ in cells
        ]
        below = _error_row([cell[1] for cell in cells], style)
        if style.intervals:
            limits = [(style.text(low, 3), style.text(high, 3)) for *_, low, high in cells]
            below = Row("", [Cell(None, low and f"[{low}, {high}]") for low, high in limits])
        rows += [Row(style.label(str(term)), starred), below]
    return rows


def _error_row(errors: Sequence[float | None], style: TableStyle) -> Row:
    return Row("", [Cell(se, style.text(se, 3), bracketed=True) for se in errors])


def _measure_rows(fits: Fits, style: TableStyle) -> list[Row]:
    """A row for each measure that some model has, under a rule."""
    rows: list[Row] = []
    for measures in _measures(fits).values():
        if known := [m for m in measures if m and measure_text(m)]:
            cells = [
                Cell(m.value, measure_text(m) if m.layout else style.text(m.value, 4))
                if m and m in known
                else Cell()
                for m in measures
            ]
            rows.append(
                Row(str(style.labels.get(known[0].label, known[0].label)), cells, ruled=not rows)
            )
            if known[0].se is not None and not style.intervals:
                rows.append(_error_row([m.se if m else None for m in measures], style))
    return rows


def _method_note(fits: Fits) -> list[str]:
    """How the models were fitted. What holds only for some of them names those."""
    said: dict[str, list[str]] = {}
    for name, fitted in fits.items():
        for text in (*fitted.description.options, *fitted.description.method):
            said.setdefault(text, []).append(name)
    several = sum(text.startswith("Weights:") for text in said) > 1
    return [
        text
        if len(names) == len(fits) or (text.startswith("Weights:") and not several)
        else f"{text[:-1]} ({', '.join(names)})."
        for text, names in said.items()
    ]


def _responses(fits: Fits, style: TableStyle) -> list[str]:
    return [style.label(fitted.problem.response) for fitted in fits.values()]


def _columns(fits: Fits, style: TableStyle) -> list[str]:
    """Each model's name, after its response if those differ."""
    names, responses = [str(style.labels.get(name, name)) for name in fits], _responses(fits, style)
    return (
        names
        if len(set(responses)) == 1
        else [f"{y}: {name}" for y, name in zip(responses, names, strict=True)]
    )


def check_labels(fits: Fits, style: TableStyle) -> None:
    """Refuse a label for something that the table does not have."""
    terms = [*terms_of(fits), *(fitted.problem.response for fitted in fits.values())]
    known = {*fits, *terms, *(name for term in terms for name in style.names_in(term))}
    known |= {measure.label for row in _measures(fits).values() for measure in row if measure}
    if unknown := [name for name in style.labels if name not in known]:
        raise DataError(
            f"The table has no {name_some(unknown)} to label. It has: "
            f"{name_some([*fits, *terms], 30)}."
        )


def _tied(fits: Fits) -> list[str]:
    return _united(fitted.effects.tied for fitted in fits.values())


def model_table(fits: Fits, style: TableStyle = AS_FITTED) -> Table:
    """The estimates above the measures of fit, laid out as Doreian's tables are."""
    numbers = _coefficients(fits, style)
    rows = [*_estimate_rows(numbers, style), *_measure_rows(fits, style)]
    symbols = _united(fitted.description.symbols for fitted in fits.values())
    symbols = [text for text in symbols if not (style.is_readable and text.startswith("W. "))]
    if not any(row.label == style.labels.get("AIC", "AIC") for row in rows):
        symbols = [text for text in symbols if text != ON_AIC]
    said = [
        style.on_cells,
        *symbols,
        *_method_note(fits),
        *([_NOT_ALIKE] if withheld(fits) else []),
    ]
    if left_out := [style.label(term) for term in terms_of(fits) if term not in numbers.index]:
        said.append(f"Not shown: {name_some(left_out, 6)}.")
    title = style.caption or f"Models of {' and '.join(dict.fromkeys(_responses(fits, style)))}"
    return Table(title, _columns(fits, style), rows, " ".join(said))


def impact_table(fits: Fits, style: TableStyle) -> Table:
    """The direct, indirect and total impacts, one kind after another."""
    rows: list[Row] = []
    for kind, numbers in _impacts(fits, style).items():
        rows += [Row(kind.title(), ruled=bool(rows)), *_estimate_rows(numbers, style, _tied(fits))]
    meaning = next(iter(fits.values())).effects.note
    tied = tied_note([style.label(term) for term in _tied(fits)])
    note = " ".join(filter(None, [meaning, tied, style.on_cells, *_method_note(fits)]))
    title = f"Impacts on {' and '.join(dict.fromkeys(_responses(fits, style)))}"
    return Table(
        f"{style.caption}: impacts" if style.caption else title, _columns(fits, style), rows, note
    )


def flat_table(fits: Fits, impacts: bool, style: TableStyle) -> pd.DataFrame:
    """The same numbers, with a row for each. A style adds its own columns."""
    parts = {
        "coefficient": _coefficients(fits, style),
        **(_impacts(fits, style) if impacts else {}),
    }
    rows = [
        (part, term, model, *values[model])
        for part, numbers in parts.items()
        for term, values in numbers.iterrows()
        for model in fits
    ]
    rows += [
        ("measure", measure.label, model, measure.value, *[np.nan] * 4)
        for measures in _measures(fits).values()
        for model, measure in zip(fits, measures, strict=True)
        if measure
    ]
    table = pd.DataFrame(rows, columns=["part", "term", "model", *_PARTS]).dropna(subset="estimate")
    if (is_part := table["part"].isin(KINDS) & table["term"].isin(_tied(fits))).any():
        table["note"] = np.where(is_part, "cannot vary alone", "")
    if style.labels:
        table["label"] = table["term"].map(style.label)
    if style.labels.keys() & fits.keys():
        table["model_label"] = [style.labels.get(model, model) for model in table["model"]]
    if style.stars is not True:
        table["stars"] = ["*" * sum(p < level for level in style.levels) for p in table["p_value"]]
    if style.caption:
        table["caption"] = style.caption
    if style.digits is not None:
        table = table.round(dict.fromkeys(["estimate", "se", "lower", "upper"], style.digits))
    return table if style.intervals else table.drop(columns=["lower", "upper"])
