"""Counts under other covariates or exposures. Each area keeps its own effect."""

import numpy as np
import pandas as pd

from geospatreg._naming import name_areas
from geospatreg.counts.data import Counts
from geospatreg.counts.families import Binomial
from geospatreg.counts.posterior import Posterior
from geospatreg.errors import DataError
from geospatreg.latent.mixtures import Skewed
from geospatreg.models.specification import advice
from geospatreg.models.specification.formula import with_text_names
from geospatreg.models.specification.other_columns import numbers_by_area
from geospatreg.weights.matching import match


def predict(
    counts: Counts,
    posterior: Posterior,
    areas: pd.DataFrame | None,
    kind: str,
    interval: float | None,
) -> pd.DataFrame:
    """With d the change in x, eta gains d'beta, and its variance d'V (d + 2 moved)."""
    from scipy.special import ndtri

    problem, family, own = counts.problem, counts.family, posterior.eta
    moves, size = _changes(counts, areas)
    more = np.sum(moves @ posterior.covariance * (moves + 2 * posterior.moved), axis=1)
    sd = np.sqrt(np.maximum(own.sd**2 + more, 1e-12 * own.sd**2))
    eta = Skewed(
        own.mean + moves @ posterior.beta.mean, sd, own.skew * np.minimum(own.sd / sd, 1) ** 3
    )
    mean = size * eta.mean_of(family.rate)
    table = {"predicted": size * family.rate(eta.mean) if posterior.variances is None else mean}
    if interval is not None:
        chances = {"lower": (1 - interval) / 2, "upper": (1 + interval) / 2}
        variance = eta.mean_of(
            lambda at: (size * family.rate(at) - mean) ** 2 + size * family.spread(at)[0]
        )
        for name, chance in chances.items():
            if kind == "mean":
                table[name] = size * family.rate(eta.at(ndtri(chance)))
            elif isinstance(family, Binomial):  # the rarer outcome is the more like a count
                rarer = size - _quantile(size - mean, variance, 1 - chance)
                table[name] = np.where(
                    mean > size / 2, rarer, _quantile(mean, variance, chance)
                ).clip(0, size)
            else:
                table[name] = _quantile(mean, variance, chance)
    return pd.DataFrame(table, problem.ids).reindex(
        (problem.areas if areas is None else areas).index
    )


def _changes(counts: Counts, areas: pd.DataFrame | None) -> tuple[np.ndarray, np.ndarray]:
    """How x differs in a changed copy of the layer, and its exposures."""
    problem, exposure = counts.problem, counts.problem.options.exposure
    if areas is None:
        return 0 * problem.x, counts.exposure.to_numpy()
    if not isinstance(areas, pd.DataFrame):
        raise DataError("Give `areas` as a changed copy of the layer.")
    if counts.ages is not None and counts.exposure.name not in areas.columns:
        raise DataError(
            "This fit has one row for each area, with its expected count. Give a changed copy of "
            "its `to_layer()`."
        )
    if len(new := areas.index.difference(problem.areas.index, sort=False)):
        raise DataError(f"The fit has no area {name_areas(new)}. {advice.FOR_NEW_AREAS}")
    match(problem.w, areas)  # refuses other areas under the same labels
    problem.x_encoder.warn_if_recomputed()
    x = pd.DataFrame(problem.x_encoder(areas), areas.index).reindex(problem.ids).to_numpy()
    sizes = counts.exposure
    if isinstance(exposure, str) or sizes.name in areas.columns:
        sizes = numbers_by_area(str(sizes.name), with_text_names(areas), "exposure").reindex(
            problem.ids
        )
    if (sizes < 0).any():
        raise DataError(
            f"{sizes.name} is negative in {name_areas(sizes.index[sizes < 0])}. Correct it."
        )
    return x - problem.x, sizes.to_numpy()


def _quantile(mean: np.ndarray, variance: np.ndarray, chance: float) -> np.ndarray:
    """That of the negative binomial with these moments or, if they spread less, the binomial."""
    from scipy import stats

    found, rows = np.where(mean == 0, 0.0, np.nan), mean > 0
    mean, ratio = mean[rows], variance[rows] / mean[rows]
    over, trials = np.maximum(ratio, 1 + 1e-6), np.ceil(mean / np.maximum(1 - ratio, 1e-6))
    wide, narrow = (
        stats.nbinom.ppf(chance, mean / (over - 1), 1 / over),
        stats.binom.ppf(chance, trials, mean / trials),
    )
    found[rows] = np.where(ratio >= 1, wide, narrow)
    return found
