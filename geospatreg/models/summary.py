"""A fit as text."""

import math
from typing import TYPE_CHECKING

from geospatreg._render import Text, frame_text, number, paragraphs
from geospatreg.autocorrelation.result import tests_table

if TYPE_CHECKING:
    from geospatreg.models.results import Fit


def island_caution(fit: "Fit") -> list[str]:
    """A sentence, if a lag of zero is so unlike the other areas' lags that it distorts rho."""
    problem = fit._problem
    alone = problem.w1.counts == 0
    lags = (problem.w1.matrix @ problem.y)[~alone]
    if "rho" not in fit.params or alone.sum() * lags.mean() ** 2 < 0.2 * len(lags) * lags.var():
        return []
    return [
        f"The islands' spatial lag of zero is far from the usual {number(lags.mean(), 3)}, which "
        "distorts rho. Link the islands, leave them out, or center the response."
    ]


def fit_text(fit: "Fit") -> Text:
    """The estimates, measures of fit, impacts, diagnostics and warnings."""
    family, by_ols = fit._estimate.design.family, fit.method == "ols"
    head = family.title + ("" if by_ols else ", by maximum likelihood")
    head += ", by least squares (inconsistent)" * (by_ols and family.lag)
    weights = [f"{k.replace('_', ' ')}: {v}" for k, v in fit._problem.describe_weights().items()]
    measures = [f"sigma2 {number(fit.sigma2)} ({number(fit.sigma2_se)})"]
    if not math.isnan(fit.llf):
        measures += [f"log-likelihood {fit.llf:,.2f}", f"AIC {fit.aic:,.2f}", f"BIC {fit.bic:,.2f}"]
    parts = [
        f"{head}\n{fit.formula}\n{fit.nobs:,} areas; {'; '.join(weights)}",
        frame_text(fit.table().reset_index().rename(columns={"z": "t" if by_ols else "z"})),
        f"{'   '.join(measures)}\nFIT, the squared correlation of y: with the fitted values "
        f"{fit.pseudo_r2:.3f}, with the trend {fit.pseudo_r2_trend:.3f}",
    ]
    if fit._has_impacts and len(fit.impacts()):
        parts.append(frame_text(fit.impacts().rename_axis("impacts").reset_index()))
    tests = tests_table(fit.diagnostics())[["name", "statistic", "df", "p_value"]]
    parts.append(frame_text(tests.rename(columns={"name": "test"})))
    if said := [*island_caution(fit), *(f"Warning: {text}" for text in fit.warnings)]:
        parts.append(paragraphs(said))
    return Text("\n\n".join(parts))
