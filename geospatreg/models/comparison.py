"""Models side by side, and tests between them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from geospatreg._naming import name_areas
from geospatreg._render import Result, Text, paragraphs, plain, text_table
from geospatreg._types import Axes, Json
from geospatreg.autocorrelation.result import TestResult, chi_square_test
from geospatreg.errors import DataError
from geospatreg.io.documents.by_suffix import write_document
from geospatreg.io.paths import PathLike
from geospatreg.io.tables.field_names import unique_names
from geospatreg.maps.basemap import Basemap
from geospatreg.maps.themes import Picture
from geospatreg.models.answers import Answers
from geospatreg.models.normal_fit import Fit, fitted_of
from geospatreg.models.regression_table import (
    check_labels,
    flat_table,
    impact_table,
    model_table,
    terms_of,
    withheld,
)
from geospatreg.models.result import ModelResult, answers_of, measures_of, numbers_of
from geospatreg.models.specification import advice
from geospatreg.models.table_style import TableStyle


def _check_same_data(first: ModelResult, second: ModelResult) -> np.ndarray:
    """Where the first fit's rows are in the second. Other rows or another y are refused."""
    a, b = answers_of(first).problem, answers_of(second).problem
    ids_a, ids_b = a.row_ids[a.observed], b.row_ids[b.observed]
    odd = ids_a.symmetric_difference(ids_b, sort=False)
    if len(odd):
        raise DataError(
            f"The fits use different rows ({name_areas(odd, a.w)}), so they cannot be compared. "
            "Drop those rows from the layer, and fit again."
        )
    rows, y = ids_b.get_indexer(ids_a), a.y[a.observed]
    if not np.allclose(y, b.y[b.observed][rows], rtol=1e-10, atol=1e-12 * np.ptp(y)):
        raise DataError(
            f"The fits explain different values ({a.response} and {b.response}), so they cannot "
            "be compared. Use one response."
        )
    return rows


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result):
    """Fits by name. Those of other rows, responses or kinds have no likelihoods to compare."""

    fits: Mapping[str, ModelResult]

    @property
    def _answers(self) -> dict[str, Answers]:
        return {name: answers_of(fit) for name, fit in self.fits.items()}

    def _by_term(self, field: str) -> pd.DataFrame:
        table = pd.DataFrame({name: getattr(fit, field) for name, fit in self.fits.items()})
        return table.loc[terms_of(self._answers)]

    @property
    def params(self) -> pd.DataFrame:
        """Estimates, by term and model."""
        return self._by_term("params")

    @property
    def bse(self) -> pd.DataFrame:
        """Standard errors, by term and model."""
        return self._by_term("bse")

    @property
    def measures(self) -> pd.DataFrame:
        """Measures of fit, by model. `resid_moran` describes the residuals, and is not a test."""
        table = pd.DataFrame({m: measures_of(f) for m, f in self._answers.items()}, dtype=float)
        return table.drop(list(withheld(self._answers)), errors="ignore")

    @property
    def table(self) -> pd.DataFrame:
        """`params` above `measures`, with a column for each model."""
        return pd.concat([self.params, self.measures])

    def to_dict(self) -> Json:
        """For each model: `params`, `bse` and the measures of fit."""
        return plain({name: numbers_of(fitted) for name, fitted in self._answers.items()})

    def summary(self) -> Text:
        """One table, laid out as Doreian's are."""

        def padded(cell: str) -> str:
            # Room for stars and brackets keeps the digits in line.
            return cell + " " * (3 - len(cell) + len(cell.rstrip("*)")))

        table = model_table(self._answers)
        rows = [[label, *map(padded, cells)] for label, *cells in table.texts()]
        return Text(f"{text_table(rows)}\n{paragraphs([table.note])}")

    def save(
        self,
        path: PathLike,
        *,
        impacts: bool = False,
        overwrite: bool = False,
        labels: Mapping[str, str] | None = None,
        keep: Sequence[str] | None = None,
        digits: int | None = None,
        stars: bool | Sequence[float] = True,
        intervals: bool | float = False,
        caption: str | None = None,
    ) -> None:
        """Write a regression table as .tex, .docx, .xlsx, .md, .html or .csv.

        With `impacts`, a second table has the direct, indirect and total impacts. `labels` renames
        variables, terms and models, and `keep` lists those to show, in order. `digits` is a number
        of decimals. `stars` is False or their levels. `intervals`, True or a level, replace the
        errors.
        """
        fits = self._answers
        split = [fitted.problem.regimes for fitted in fits.values()]
        regimes = [label for own in split if own for label in own.labels]
        style = TableStyle(labels or {}, keep, digits, stars, intervals, caption, regimes=regimes)
        check_labels(fits, style)
        tables = [model_table(fits, style), *([impact_table(fits, style)] if impacts else [])]
        write_document(tables, flat_table(fits, impacts, style), path, overwrite)

    def plot(self, axes: Sequence[Axes] | None = None) -> list[Axes]:
        """Map each model's standardized residuals on one scale, and return the axes."""
        for other in self.fits.values():
            _check_same_data(next(iter(self.fits.values())), other)
        areas = next(iter(self._answers.values())).problem.shown
        return residuals_compared(self._answers).draw(
            Basemap(areas), areas.index, axes, alone=False
        )


def residuals_compared(fits: Mapping[str, Answers]) -> Picture:
    """A panel of standardized residuals for each model."""
    panels = {}
    for name, fitted in fits.items():
        moran = measures_of(fitted).get("resid_moran")
        heading = name if moran is None else f"{name}  (Moran's I {moran:.3f})"
        panels[heading] = fitted.by_area.fields[fitted.by_area.residual]
    title = f"{fitted.by_area.meanings[fitted.by_area.residual]} of {fitted.problem.response}"
    return Picture("residuals_compared", title, fitted.by_area.theme(panels[heading]), panels)


def compare(fits: Iterable[ModelResult] | Mapping[str, ModelResult]) -> Comparison:
    """Set fits side by side. A mapping gives their names."""
    if isinstance(fits, ModelResult):
        fits = [fits]
    given = list(fits.values() if isinstance(fits, Mapping) else fits)
    if not given:
        raise DataError("There are no fits to compare.")
    labels = [answers_of(fit).description.label for fit in given]
    names = list(map(str, fits)) if isinstance(fits, Mapping) else unique_names(labels)
    return Comparison(dict(zip(names, given, strict=True)))


def lr_test(small: Fit, large: Fit) -> TestResult:
    """The likelihood-ratio test of a model against a larger one that contains it.

    LR = 2 (ln L_large - ln L_small) is chi-square, with one degree of freedom for each further
    parameter (Wilks 1938).
    """
    designs = fitted_of(small).design, fitted_of(large).design
    rows = _check_same_data(small, large)
    for fit in (fit for fit in (small, large) if np.isnan(fit.llf)):
        wald = advice.Remedy("test the further terms with the larger fit's wald()")
        raise DataError(
            "A fit by GMM, or a lag model by least squares, has no likelihood."
            + fitted_of(fit).design.advise(advice.LIKELIHOOD, wald)
        )
    if any(design.model.surface for design in designs):
        raise DataError(
            "The surface model has no usual likelihood-ratio test. Compare by AIC, or read "
            "diagnostics()['surface']."
        )
    df = len(large.params) - len(small.params)
    if df <= 0 or not fitted_of(large).contains(fitted_of(small), rows):
        raise DataError(
            f"The first model ({small.model}) is not a restriction of the second ({large.model}). "
            "Give the smaller one first, with the same weights and case weights; compare other "
            "models by AIC."
        )
    null, claim = "the smaller model is adequate", "that the larger model fits better"
    notes: tuple[str, ...] = ()
    if {small.cov, large.cov} != {"classical"}:
        notes = ("This test assumes even variance. For a robust one, use the larger fit's wald().",)
    statistic = 2 * (large.llf - small.llf)
    return chi_square_test("Likelihood ratio", null, claim, statistic, df, small.nobs, notes)
