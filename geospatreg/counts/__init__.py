"""Poisson and binomial regression, with area effects that are smooth over the map."""

from geospatreg.counts.fitting import fit_counts
from geospatreg.counts.results import CountFit

__all__ = ["CountFit", "fit_counts"]
