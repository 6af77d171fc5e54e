"""Predictions for changed covariates, and for areas whose y is missing."""

from dataclasses import replace

import numpy as np
import pandas as pd

from geospatreg._messages import check_option, name_some, warn
from geospatreg.errors import DataError, DataWarning
from geospatreg.io.missing import usable_rows
from geospatreg.linalg.inverse import selected_inverse
from geospatreg.models.estimators.estimate import Estimate, spatial_parameters
from geospatreg.models.inference.covariance import Covariance
from geospatreg.models.specification.design import Design
from geospatreg.models.specification.extras import case_weights_or_typical
from geospatreg.models.specification.formula import with_text_names
from geospatreg.models.specification.problem import Problem
from geospatreg.models.specification.rows import encoded
from geospatreg.models.specification.subregions import read_labels
from geospatreg.models.specification.terms import SpatialTerm
from geospatreg.weights.matching import match

KINDS = ("trend", "neighbors")


def _covariates(problem: Problem, areas: pd.DataFrame) -> np.ndarray:
    x = encoded(problem.sides[1], problem.specs[1], problem.kinds, areas)
    return problem.regimes.split(x, with_text_names(areas)) if problem.regimes else x


def _warn_if_recomputed(problem: Problem) -> None:
    """A term such as I(a - a.mean()) gives a row other values in other company."""
    some = slice(min(problem.modelled.sum() // 2, 1000))
    again = _covariates(problem, problem.areas.loc[problem.ids[some]])
    same = np.abs(again - problem.x[some]) <= 1e-9 * np.abs(problem.x).max(axis=0)
    if moved := [
        name for name, kept in zip(problem.names, same.all(axis=0), strict=True) if not kept
    ]:
        warn(
            f"{name_some(moved)} is computed again from the whole new column, which can hide a "
            "change. Use center() or scale(), which remember the fit's values.",
            DataWarning,
        )


def _problem_for(design: Design, areas: pd.DataFrame, with_y: bool) -> Problem:
    """The problem on all rows that have covariates, and on the fit's buffer, with their values."""
    problem = design.problem
    buffer = problem.ids[~problem.modelled]
    far = problem.outside.difference(buffer, sort=False)
    x_parts, y_parts, rows = [], [], []
    for part in _with_the_rest(problem, areas):
        part = part[~part.index.isin(far)]
        in_buffer = part.index.isin(buffer)
        # Only a model with theta or lambda looks at the buffer's covariates.
        needed = ~in_buffer | bool(design.lagged or design.errors)
        x = np.zeros((len(part), len(problem.names)))
        x[needed] = _covariates(problem, part[needed])
        y, wanted = np.zeros(len(part)), in_buffer | with_y
        if wanted.any():
            y[wanted] = encoded(problem.sides[0], problem.specs[0], problem.kinds, part[wanted])[
                :, 0
            ]
        x[in_buffer & np.isnan(y)] = np.nan
        x_parts.append(pd.DataFrame(x, part.index, list(problem.names)))
        y_parts.append(y)
        rows.append(with_text_names(part))
    table = pd.concat(x_parts)
    if problem.options.rho_by is not None:
        labels = read_labels(problem.options.rho_by, with_text_names(problem.areas), "rho_by")
        in_a_class = labels.isin(labels.loc[problem.ids[problem.modelled]].unique())
        table[~table.index.isin(labels.index[in_a_class].append(buffer))] = np.nan
    usable = usable_rows(table.isna(), "drop")
    ids = table.index[usable]
    weights = None
    if problem.options.case_weights is not None:
        weights = case_weights_or_typical(problem.options, pd.concat(rows)[usable])
    terms = [problem.base, *problem.lags, *problem.errors]
    if not ids.equals(problem.ids):
        cut: list[SpatialTerm] = []
        for term in terms:
            cut.append(SpatialTerm.of(term.name, term.given, ids, None, cut))
        terms = cut
    return replace(
        problem,
        x=table.to_numpy()[usable],
        y=np.concatenate(y_parts)[usable],
        base=terms[0],
        lags=tuple(terms[1 : 1 + len(problem.lags)]),
        errors=tuple(terms[1 + len(problem.lags) :]),
        case_weights=np.ones(len(ids)) if weights is None else weights,
        modelled=~ids.isin(buffer),
        cache={},
    )


def _predicted(estimate: Estimate, kind: str) -> np.ndarray:
    if kind == "trend":
        return estimate.trend()
    return estimate.completed - np.where(np.isnan(estimate.design.problem.y), 0, estimate.resid())


def _with_values(estimate: Estimate, design: Design, params: np.ndarray) -> Estimate:
    beta, spatial = np.split(params, [len(estimate.beta)])
    return replace(estimate, design=design, beta=beta, spatial=spatial_parameters(design, spatial))


def _variances(estimate: Estimate, covariance: Covariance, kind: str) -> np.ndarray:
    """g'Vg for each prediction's gradient g, by the delta method, and what the model leaves open.

    That is nothing for the trend, sigma2 diag(P_mm^-1) for the missing areas m, where P is the
    precision of y, and the variance of its own residual for an observed area.
    """
    design, here, slopes = estimate.design, _predicted(estimate, kind), []
    for step in np.diag(1e-4 * covariance.errors[:-1]):
        moved = _with_values(estimate, design, estimate.params + step)
        slopes.append((_predicted(moved, kind) - here) / step.sum())
    gradient = np.reshape(slopes, (len(slopes), len(here))).T
    variances = np.einsum("ij,ij->i", gradient @ covariance.matrix[:-1, :-1], gradient)
    if kind == "trend":
        return variances
    own, unknown = design.root_precision**-2, np.isnan(design.problem.y)
    if unknown.any():
        block = estimate.precision()[unknown][:, unknown]
        own[unknown] = selected_inverse(block, abs(block)).diagonal()
    return variances + estimate.sigma2 * own


def predict(
    estimate: Estimate, covariance: Covariance, areas: pd.DataFrame, kind: str, level: float | None
) -> pd.DataFrame:
    """`predicted` for every area that has covariates and, given a `level`, `lower` and `upper`.

    The trend is A1^-1 Z beta. "neighbors" takes the residual from each observed y, and gives the
    missing ones their mean given the rest.
    """
    check_option("kind", kind, KINDS)
    problem = _problem_for(estimate.design, areas, with_y=kind == "neighbors")
    moved = _with_values(estimate, replace(estimate.design, problem=problem), estimate.params)
    if not moved.a1.is_stable:
        raise DataError("The estimate of rho is outside the bounds of the weights for these areas.")
    table = pd.DataFrame({"predicted": _predicted(moved, kind)}, problem.ids)
    if level is not None:
        if not np.isfinite(covariance.errors).all():
            raise DataError("This fit has no standard errors, and so no intervals.")
        reach = covariance.critical_value(1 - level) * np.sqrt(_variances(moved, covariance, kind))
        table["lower"], table["upper"] = table["predicted"] - reach, table["predicted"] + reach
    return table[problem.modelled].reindex(areas.index)


def _with_the_rest(problem: Problem, areas: pd.DataFrame) -> list[pd.DataFrame]:
    """The rows that were given and are on the map, and those of the fit that they leave out."""
    if not isinstance(areas, pd.DataFrame):
        raise DataError(f"Pass a changed copy of the layer, not {type(areas).__name__}.")
    if not len(areas):
        raise DataError("The layer has no rows to predict.")
    if areas is not problem.areas:
        match(problem.base.given, areas)
        _warn_if_recomputed(problem)
    terms = (*problem.lags, *problem.errors)
    placed = np.all([term.given.on_the_map(areas.index) for term in terms], axis=0)
    others = problem.areas.loc[problem.ids[~problem.ids.isin(areas.index)]]
    return [part for part in (areas[placed], others) if len(part)]
