"""Cliff and Ord's moments, from sums over the weights."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from geospatreg.errors import DataError


@dataclass(frozen=True)
class Sums:
    """S0, S1 and S2 of some weights, and how many areas have neighbors."""

    s0: float
    s1: float
    s2: float
    linked: int

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "Sums":
        """S0 = sum_ij w_ij, S1 = sum_ij (w_ij + w_ji)^2 / 2, S2 = sum_i (row sum + column sum)^2.

        S1 and S2 are as in Odland (1988, section 3.3).
        """
        both = matrix + matrix.T
        s1, s2 = np.sum(both.data**2) / 2, np.sum(both.sum(axis=1) ** 2)
        return cls(
            float(matrix.sum()), float(s1), float(s2), int((np.diff(matrix.indptr) > 0).sum())
        )

    def second_moment(
        self, same: np.ndarray, adjoining: np.ndarray, apart: np.ndarray
    ) -> np.ndarray:
        """E[(sum of w_ij h_ij)^2] for symmetric h, from E[h12^2], E[h12 h13] and E[h12 h34].

        It is S1 same + (S2 - 2 S1) adjoining + (S0^2 + S1 - S2) apart: the three ways in which two
        pairs can share areas, as in the variances of Odland (1988, section 3.3).
        """
        s0, s1, s2 = self.s0, self.s1, self.s2
        return s1 * same + (s2 - 2 * s1) * adjoining + (s0 * s0 + s1 - s2) * apart

    def moran(self, n: float, kurtosis: float | None) -> tuple[float, float]:
        """The mean and variance of I: under randomization, or under normality with no kurtosis.

        E[I] = -1 / (n - 1), and the variance is E[I^2] - E[I]^2. With kurtosis b, S0^2 E[I^2] is

            normality:      (n^2 S1 - n S2 + 3 S0^2) / (n^2 - 1)
            randomization:  (n ((n^2 - 3n + 3) S1 - n S2 + 3 S0^2)
                             - b ((n^2 - n) S1 - 2n S2 + 6 S0^2)) / ((n - 1)(n - 2)(n - 3))

        These are Cliff and Ord's (1981). Odland (1988, section 4.3) prints them without -E[I]^2.
        """
        s0, s1, s2 = self.s0, self.s1, self.s2
        if kurtosis is None:
            square = (n * n * s1 - n * s2 + 3 * s0 * s0) / (n * n - 1)
        else:
            square = n * ((n * n - 3 * n + 3) * s1 - n * s2 + 3 * s0 * s0)
            square -= kurtosis * ((n * n - n) * s1 - 2 * n * s2 + 6 * s0 * s0)
            square /= (n - 1) * (n - 2) * (n - 3)
        return -1 / (n - 1), square / (s0 * s0) - 1 / (n - 1) ** 2

    def geary(self, n: float, kurtosis: float | None, full: float) -> float:
        """The variance of c, whose mean is one.

        Under normality it is ((2 S1 + S2)(n - 1) - 4 S0^2) / (2 (n + 1) S0^2). Under randomization,
        with b the kurtosis, n (n - 2)(n - 3) S0^2 times it is (Cliff and Ord 1981)

            (n - 1) S1 (n^2 - 3n + 3 - (n - 1) b) + S0^2 (n^2 - 3 - (n - 1)^2 b)
            - (n - 1) S2 (n^2 + 3n - 6 - (n^2 - n + 2) b) / 4

        Where n leaves islands out, spdep still has the `full` count in some terms.
        """
        s0, s1, s2 = self.s0, self.s1, self.s2
        if kurtosis is None:
            return ((2 * s1 + s2) * (n - 1) - 4 * s0 * s0) / (2 * (full + 1) * s0 * s0)
        total = (n - 1) * s1 * (n * n - 3 * full + 3 - (n - 1) * kurtosis)
        total -= (n - 1) * s2 * (n * n + 3 * full - 6 - (n * n - full + 2) * kurtosis) / 4
        total += s0 * s0 * (n * n - 3 - (n - 1) ** 2 * kurtosis)
        return total / (full * (n - 2) * (n - 3) * s0 * s0)


@dataclass(frozen=True)
class Margins:
    """What the permutation moments need of a matrix with a zero diagonal.

    `squares` is the sum of m_ij^2, and `mirrored` that of m_ij m_ji.
    """

    squares: float
    mirrored: float
    rows: np.ndarray
    columns: np.ndarray

    @classmethod
    def of(cls, matrix: np.ndarray | sparse.csr_array) -> "Margins":
        """The margins of a dense or sparse array."""
        squares, mirrored = (matrix * matrix).sum(), (matrix * matrix.T).sum()
        return cls(float(squares), float(mirrored), matrix.sum(axis=1), matrix.sum(axis=0))

    @classmethod
    def symmetric(cls, squares: float, rows: np.ndarray) -> "Margins":
        """The margins of a symmetric matrix."""
        return cls(squares, squares, rows, rows)

    def centered(self) -> tuple[float, np.ndarray]:
        """The mean entry, and sums of products of deviations for each way that two pairs meet.

        The pair (i, j) meets (i, j), (j, i), (i, k), (k, j), (j, k), (k, i), and last (k, l). All
        seven sums add to zero.
        """
        n = len(self.rows)
        mean = self.rows.sum() / (n * (n - 1))
        rows, columns = self.rows - (n - 1) * mean, self.columns - (n - 1) * mean
        same, mirrored = (total - n * (n - 1) * mean**2 for total in (self.squares, self.mirrored))
        chained = rows @ columns - mirrored
        sums = [same, mirrored, rows @ rows - same, columns @ columns - same, chained, chained]
        return float(mean), np.array([*sums, -sum(sums)])


def cross_product_moments(a: Margins, b: Margins) -> tuple[float, float]:
    """The mean and variance of the sum of a_ij b_ij, over all relabelings of one matrix.

    The mean is n (n - 1) mean(a) mean(b). Two pairs can share two areas, one or none, in seven
    ways. The variance sums, over those, the product of a's and b's sums of products of deviations,
    divided by the number of such pairs of pairs (Mantel 1967).
    """
    n = float(len(a.rows))
    (mean_a, sums_a), (mean_b, sums_b) = a.centered(), b.centered()
    ways = np.repeat(np.cumprod([n * (n - 1), n - 2, n - 3]), [2, 4, 1])
    variance = float(np.sum(sums_a * sums_b / ways))
    check_variance(variance, a.squares * b.squares / ways[0])
    return ways[0] * mean_a * mean_b, variance


def check_variance(variance: float, scale: float) -> None:
    """Refuse a statistic that is the same however the values are arranged."""
    if not variance > 1e-11 * scale:
        raise DataError(
            "Every arrangement of these values gives the same statistic, as when all areas are "
            "linked equally, so there is nothing to test. Use more selective weights."
        )
