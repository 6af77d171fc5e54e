"""A normal model in words."""

import pandas as pd

from geospatreg._render import number
from geospatreg.models.answers import LIMITS, Description
from geospatreg.models.estimators.estimate import Estimate
from geospatreg.models.inference.covariance import Covariance
from geospatreg.models.specification.family import Model
from geospatreg.models.specification.options import Options
from geospatreg.models.specification.problem import Problem
from geospatreg.models.specification.scales import outcome_of

# What a rho and a lambda say, when the interval is above zero, is below it, and includes it.
_OF_RHO = (
    "each area's {y} follows its neighbors'",
    "each area's {y} goes against its neighbors'",
    "the neighbors' {y} has no clear part",
)
_OF_LAMBDA = (
    "neighbors share what is left unexplained",
    "neighbors differ in what is left unexplained",
    "what is left unexplained has no clear pattern",
)
_ON_MEASURES = (
    "FIT is the squared correlation of y with the fitted values, which use the neighbors' y, or "
    "with the trend, which does not."
)
ON_AIC = "Lower AIC is better."
_ON_SURFACE_FIT = (
    "FIT for the surface model's fitted values does not compare, as they use each area's own y too."
)


def describe(
    estimate: Estimate, covariance: Covariance, options: Options, table: pd.DataFrame
) -> Description:
    """`table` has the estimates with their limits."""
    design, problem = estimate.design, estimate.design.problem
    symbols = {
        _ON_MEASURES: True,
        _ON_SURFACE_FIT: design.model.surface,
        ON_AIC: True,
        "rho is the coefficient of the neighbors' response.": design.lags,
        "lambda is the coefficient of the neighbors' errors.": design.errors,
        "W. marks the neighbors' value of a covariate.": design.lagged,
    }
    record = {"model": design.model.name, "method": estimate.method, "formula": problem.formula}
    return Description(
        label=label(design.model, estimate.method, options.cov),
        heading=_heading(estimate),
        meaning=_meaning(estimate, table),
        record=record | problem.described | options.to_dict(),
        options=_options(options, problem),
        method=_method(estimate, options),
        symbols=[text for text, is_used in symbols.items() if is_used],
        cautions=_island_caution(estimate),
        ratio_name="z" if covariance.df is None else "t",
    )


def label(model: Model, method: str, cov: str) -> str:
    """A model's name, with its method and covariance where those are not the usual ones."""
    usual = method in ("ml", "posterior") or (method == "ols" and not model.is_spatial)
    words = [model.name] if usual else [model.name, method]
    return "_".join(words if cov == "classical" else [*words, cov])


def _meaning(estimate: Estimate, table: pd.DataFrame) -> str:
    design, y, said = estimate.design, outcome_of(estimate.design.problem.response).name, []
    if design.model.surface:
        return "it allows for spillover, and for a smooth cause that the formula leaves out"
    for term in design.spatial:
        value, lower, upper = table.loc[term.name, LIMITS]
        above, below, unclear = _OF_RHO if term in design.lags else _OF_LAMBDA
        words = above if lower > 0 else below if upper < 0 else unclear
        sizes = f"{number(value, 2)}, 95% interval {number(lower, 2)} to {number(upper, 2)}"
        said.append(f"{words.format(y=y)} ({term.name} = {sizes})")
    said += ["it has the neighbors' covariates"] if design.lagged else []
    return "; ".join(said) or "no spatial terms"


def _island_caution(estimate: Estimate) -> list[str]:
    """A sentence, if a lag of zero is so unlike the other areas' lags that it distorts rho."""
    problem = estimate.design.problem
    alone = (problem.w.counts == 0) & problem.modelled
    if not (estimate.rhos and alone.any()) or estimate.design.model.surface:
        return []
    lags = (problem.w.matrix @ estimate.completed)[problem.w.counts > 0]
    if alone.sum() * lags.mean() ** 2 < 0.05 * len(lags) * lags.var():
        return []
    return [
        f"The islands' spatial lag of zero is far from the usual {number(lags.mean(), 3)}, which "
        "distorts rho in the classical models, and can decide the choice among them. Link the "
        "islands, leave them out, or center the response."
    ]


def _how(estimate: Estimate) -> str:
    model = estimate.design.model
    if estimate.method == "gmm":
        return "by generalized moments" if model.error else "by two-stage least squares"
    if model.surface:
        return "by averaging over rho and the surface's range and size"
    if estimate.method == "ols":
        return "by least squares, which is inconsistent" if model.lag else ""
    return "by maximum likelihood"


def _heading(estimate: Estimate) -> list[str]:
    model, problem = estimate.design.model, estimate.design.problem
    title = model.title if model.is_spatial or not problem.endogenous else "Linear model"
    weights = [f"{key.replace('_', ' ')}: {text}" for key, text in problem.described.items()]
    areas = f"{problem.nobs:,} areas"
    if gaps := int(problem.modelled.sum()) - problem.nobs:
        areas += f", and {gaps:,} with no y"
    if problem.has_buffer:
        areas += f", and {(~problem.modelled).sum():,} in the buffer"
    title = ", ".join(filter(None, [title, _how(estimate)]))
    return [title, problem.formula, f"{areas}; {'; '.join(weights)}"]


def _method(estimate: Estimate, options: Options) -> list[str]:
    design, said = estimate.design, []
    if options.cov == "classical":
        said.append("Standard errors assume even variance.")
    if how := _how(estimate):
        said.append(f"Fitted {how}.")
    if design.spatial or design.lagged:
        described = design.problem.described.items()
        said += [f"{key.replace('_', ' ').capitalize()}: {text}." for key, text in described]
    return said


def _options(options: Options, problem: Problem) -> list[str]:
    """A sentence for each option that changes how a table is to be read."""
    about, said = options.to_dict(), []
    if options.cov == "robust":
        said.append("Standard errors allow for uneven variance.")
    if options.cov == "hac":
        unit = "metres" if getattr(problem.areas, "crs", None) else "of the layer's units"
        reach = f"{options.cutoff:,.10g} {unit}"
        said.append(f"Standard errors allow for errors that are related within {reach}.")
    if options.cov == "cluster":
        said.append(f"Standard errors are clustered by {about.get('cluster', 'area')}.")
    if about["case_weights"]:
        said.append(f"Case weights: {about['case_weights']}.")
    if options.missing == "keep":
        said.append(
            "Missing y is integrated out, which assumes that gaps do not depend on y itself."
        )
    labels = {"study_area": "Study area", "rho_by": "A rho for each", "regimes": "Regimes"}
    said += [f"{label}: {about[name]}." for name, label in labels.items() if about[name]]
    said += [
        f"Instruments for {name}: {', '.join(given)}."
        for name, given in about["instruments"].items()
    ]
    return said
