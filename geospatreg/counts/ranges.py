"""The likelihood of counts that are known only to lie in ranges. Arrays only."""

from dataclasses import dataclass

import numpy as np

from geospatreg.counts.families import Family, Poisson


@dataclass(frozen=True, eq=False)
class InRange:
    """What each count is, given its range. Its likelihood is exp(`log_sum` - m b(eta))."""

    log_sum: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    third: np.ndarray


@dataclass(frozen=True, eq=False)
class Ranges:
    """The `values` (width, counts) that each count can have, with their families' `constants`.

    A narrower range is padded with constants of minus infinity.
    """

    values: np.ndarray
    constants: np.ndarray

    @classmethod
    def of(cls, least: np.ndarray, most: np.ndarray, family: Family, m: np.ndarray) -> "Ranges":
        """Counts with the exposures m."""
        values = least + np.arange((most - least).max(initial=0) + 1)[:, None]
        constants = family.constant(np.minimum(values, most), m)
        return cls(values, np.where(values <= most, constants, -np.inf))

    @classmethod
    def of_sums(cls, least: np.ndarray, most: np.ndarray, m: np.ndarray) -> "Ranges":
        """Each row's sum of Poisson counts (rows, parts) that share one rate and have a range each.

        A sum's exp(constant) adds up, over all the ways to reach it, the product of the parts'
        m^y / y!. The range of the sum alone would not do, since its top is far harder to reach.
        """
        widths = (most - least).sum(axis=1)
        values = least.sum(axis=1) + np.arange(widths.max(initial=0) + 1)[:, None]
        constants = np.full(values.shape, -np.inf)
        constants[0] = 0
        for j in range(m.shape[1]):
            part = cls.of(least[:, j], most[:, j], Poisson(), m[:, j]).constants
            before, constants = constants, constants + part[0]
            for step in range(1, len(part)):
                constants[step:] = np.logaddexp(constants[step:], before[:-step] + part[step])
        return cls(values, constants)

    def at(self, eta: np.ndarray | float) -> InRange:
        """Within its range, a value y has a chance in proportion to exp(y eta + its constant)."""
        logs = self.values * eta + self.constants
        top = logs.max(axis=0)
        terms = np.exp(logs - top)
        total = terms.sum(axis=0)
        mean = np.sum(terms * self.values, axis=0) / total
        gaps = self.values - mean
        squares = terms / total * gaps**2
        return InRange(top + np.log(total), mean, squares.sum(axis=0), (squares * gaps).sum(axis=0))


def common_rate(least: np.ndarray, most: np.ndarray, m: np.ndarray) -> float:
    """The most likely rate of Poisson counts: that at which their means in range sum to rate m."""
    from scipy.optimize import brentq

    if least.sum() in (0, most.sum()):
        return float(least.sum() / m.sum())
    ranges = Ranges.of(least, most, Poisson(), m)

    def excess(total: float) -> float:
        return float(ranges.at(np.log(total / m.sum())).mean.sum() - total)

    return float(brentq(excess, least.sum() / 2, most.sum() * 2) / m.sum())
