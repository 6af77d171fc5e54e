"""Models side by side, and tests between them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from geospatreg._messages import name_some
from geospatreg._render import Result, Text, number, paragraphs, plain, text_table
from geospatreg.autocorrelation.result import TestResult, chi_square_test
from geospatreg.errors import DataError
from geospatreg.io.fields import unique_names
from geospatreg.maps.basemap import Basemap
from geospatreg.maps.choropleth import draw_panels
from geospatreg.maps.classes import residual_classes
from geospatreg.models.design import same_weights
from geospatreg.models.results import Fit

_MEASURES = {
    "llf": ("Log-likelihood", ",.2f"),
    "aic": ("AIC", ",.2f"),
    "bic": ("BIC", ",.2f"),
    "pseudo_r2": ("FIT, fitted", ".3f"),
    "pseudo_r2_trend": ("FIT, trend", ".3f"),
    "resid_moran": ("Moran's I, residuals", ".3f"),
    "nobs": ("Areas", ",.0f"),
}
FOOTNOTE = (
    "Standard errors in brackets. * p < 0.05, ** p < 0.01, *** p < 0.001. FIT is the squared "
    "correlation of y with the fitted values, which use the neighbors' y, or with the trend, which "
    "does not. Lower AIC is better."
)


def _check_same_data(first: Fit, second: Fit) -> np.ndarray:
    """Where the first fit's rows are in the second. Other rows or another y are refused."""
    if not (isinstance(first, Fit) and isinstance(second, Fit)):
        raise DataError("Pass the results of fit().")
    a, b = first._problem, second._problem
    odd = a.w1.ids.symmetric_difference(b.w1.ids, sort=False)
    if len(odd):
        raise DataError(
            f"The fits use different rows ({name_some(odd)}), so they cannot be compared. Drop "
            "those rows from the layer, and fit again."
        )
    rows = b.w1.ids.get_indexer(a.w1.ids)
    if not np.allclose(a.y, b.y[rows], rtol=1e-10, atol=1e-12 * np.ptp(a.y)):
        raise DataError(
            f"The fits explain different values ({a.response} and {b.response}), so they cannot "
            "be compared. Use one response."
        )
    return rows


def _residual_moran(result: Fit) -> float:
    w, e = result._problem.w1, result._fields["resid"].to_numpy()
    e = e - e.mean()
    return float((w.counts > 0).sum() / w.matrix.sum() * (e @ (w.matrix @ e)) / (e @ e))


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result):
    """Fits of the same rows, by name."""

    fits: Mapping[str, Fit]

    def _by_term(self, field: str) -> pd.DataFrame:
        table = pd.DataFrame({name: getattr(f, field) for name, f in self.fits.items()})
        seen = list(dict.fromkeys(term for f in self.fits.values() for term in f.params.index))
        return table.loc[
            sorted(seen, key=lambda t: (t == "lambda", t == "rho", t.startswith("W.")))
        ]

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
        names = ("sigma2", "sigma2_se", *_MEASURES)
        rows = {
            model: [
                _residual_moran(f) if name == "resid_moran" else getattr(f, name) for name in names
            ]
            for model, f in self.fits.items()
        }
        return pd.DataFrame(rows, names, dtype=float)

    @property
    def table(self) -> pd.DataFrame:
        """`params` above `measures`, with a column for each model."""
        return pd.concat([self.params, self.measures])

    def _cells(self) -> list[list[str]]:
        params, bse, p, measures = self.params, self.bse, self._by_term("pvalues"), self.measures

        def with_error(term: str, values: Any, errors: Any, stars: Any) -> list[list[str]]:
            return [
                [term, *(number(v) + "*" * s for v, s in zip(values, stars, strict=True))],
                ["", *(f"({number(e, 3)})" if pd.notna(e) else "" for e in errors)],
            ]

        rows = [["", *self.fits]]
        for term in params.index:
            stars = (p.loc[term].to_numpy()[:, None] < (0.05, 0.01, 0.001)).sum(axis=1)
            rows += with_error(term, params.loc[term], bse.loc[term], stars)
        rows += with_error(
            "sigma2", measures.loc["sigma2"], measures.loc["sigma2_se"], [0] * len(self.fits)
        )
        for name, (label, layout) in _MEASURES.items():
            rows.append(
                [label, *(format(v, layout) if pd.notna(v) else "" for v in measures.loc[name])]
            )
        return rows

    def to_dict(self) -> dict[str, Any]:
        """For each model: `params`, `bse` and the measures of fit."""
        measures = self.measures
        return plain(
            {m: {"params": f.params, "bse": f.bse, **measures[m]} for m, f in self.fits.items()}
        )

    def summary(self) -> Text:
        """One table, laid out as Doreian's are."""

        def padded(cell: str) -> str:
            # Room for stars and brackets keeps the digits in line.
            return cell + " " * (3 - len(cell) + len(cell.rstrip("*)")))

        rows = [[label, *map(padded, cells)] for label, *cells in self._cells()]
        return Text(f"{text_table(rows)}\n{paragraphs([FOOTNOTE])}")

    def plot(self, axes: Any = None) -> list[Any]:
        """Map each model's standardized residuals on one scale, and return the axes."""
        return self._draw(Basemap(next(iter(self.fits.values()))._problem.areas), axes)

    def _draw(self, basemap: Basemap, axes: Any) -> list[Any]:
        problem, moran = next(iter(self.fits.values()))._problem, self.measures.loc["resid_moran"]
        panels = {
            f"{name}  (Moran's I {moran[name]:.3f})": f._fields["std_resid"].reindex(
                problem.areas.index
            )
            for name, f in self.fits.items()
        }
        title = f"Standardized residuals of {problem.response}"
        return draw_panels(basemap, panels, residual_classes(), title, "Residual", axes)


def compare(fits: Iterable[Fit] | Mapping[str, Fit]) -> Comparison:
    """Set fits of the same rows and response side by side. A mapping gives their names."""
    given = list(
        fits.values() if isinstance(fits, Mapping) else [fits] if isinstance(fits, Fit) else fits
    )
    if not given:
        raise DataError("There are no fits to compare.")
    for other in given:
        _check_same_data(given[0], other)
    labels = [f.model + "_ols" * (f.method == "ols" and "rho" in f.params) for f in given]
    names = list(map(str, fits)) if isinstance(fits, Mapping) else unique_names(labels)
    return Comparison(dict(zip(names, given, strict=True)))


def _is_nested(small: Fit, large: Fit, rows: np.ndarray) -> bool:
    a, b = small._estimate.design, large._estimate.design
    if "car" in (a.model, b.model) and a.model != b.model:
        # OLS is CAR at lambda = 0 only if CAR gives every area the same variance.
        plain_first = not (a.family.lag or a.family.error)
        if not plain_first or np.ptp(b.car_scale()) > 0:
            return False
    needed = a.z
    if a.family.error and not b.family.error:
        # The common factor: an error model is a lag model that also has the lags of its terms.
        if a.family.lag or not b.family.lag or not same_weights(a.problem.w2, b.problem.w1):
            return False
        needed = np.hstack([needed, a.problem.w2.matrix @ needed])
    elif a.family.error and not same_weights(a.problem.w2, b.problem.w2):
        return False
    if a.family.lag and not (b.family.lag and same_weights(a.problem.w1, b.problem.w1)):
        return False
    basis = b.basis()[0][rows, :-1]
    outside = np.linalg.norm(needed - basis @ (basis.T @ needed), axis=0)
    return bool((outside <= 1e-7 * np.linalg.norm(needed, axis=0)).all())


def lr_test(small: Fit, large: Fit) -> TestResult:
    """The likelihood-ratio test of a model against a larger one that contains it."""
    rows = _check_same_data(small, large)
    if np.isnan(small.llf + large.llf):
        raise DataError("A lag model fitted by least squares has no likelihood. Use method='ml'.")
    df = len(large.params) - len(small.params)
    if df <= 0 or not _is_nested(small, large, rows):
        raise DataError(
            f"The first model ({small.model}) is not a restriction of the second ({large.model}). "
            "Give the smaller one first, with the same weights; compare other models by AIC."
        )
    null, claim = "the smaller model is adequate", "that the larger model fits better"
    return chi_square_test(
        "Likelihood ratio", null, claim, 2 * (large.llf - small.llf), df, small.nobs
    )
