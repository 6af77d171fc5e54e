"""LAPACK's band factorizations, for weights with many neighbors.

Their factors are nearly dense within a band, where dense arithmetic is many times faster.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse import csgraph

_FEWEST_NEIGHBORS = 20
_MOST_BYTES = 2.5e9


@dataclass(frozen=True, eq=False)
class Band:
    """Each row's `place` in an order that keeps all entries within `width` of the diagonal."""

    place: np.ndarray
    width: int

    @classmethod
    def if_faster(cls, matrix: sparse.sparray, bytes_per_entry: int) -> "Band | None":
        """The band of a matrix, if it fits in memory and should beat a sparse factorization."""
        n = matrix.shape[0]
        degree = matrix.nnz / n
        if degree < _FEWEST_NEIGHBORS:
            return None
        links = sparse.csr_array(matrix).astype(bool)
        place = np.argsort(csgraph.reverse_cuthill_mckee(links)).astype(np.int32)
        entries = links.tocoo()
        width = int(np.abs(place[entries.row] - place[entries.col]).max())
        # Nanoseconds for each row, as measured on flat maps.
        banded = width**2 / min(8 + width / 12, 50)
        scattered = 7 * math.sqrt(n) * (degree / 6) ** 1.7
        fits = n * width * bytes_per_entry <= _MOST_BYTES
        return cls(place, width) if fits and banded < scattered else None

    def cholesky_pivots(self, i: np.ndarray, j: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Of a symmetric matrix with a unit diagonal. Each pair i, j is given once."""
        i, j = self.place[i], self.place[j]
        packed = np.zeros((self.width + 1, len(self.place)), order="F")
        packed[0], packed[np.abs(i - j), np.minimum(i, j)] = 1, values
        factor, failed = lapack.dpbtrf(packed, lower=True, overwrite_ab=True)
        return np.zeros(1) if failed else factor[0] ** 2

    def lu_pivots(self, matrix: sparse.sparray) -> np.ndarray:
        """The diagonal of U, for any real or complex matrix in this band."""
        entries, width = matrix.tocoo(), self.width
        i, j = self.place[entries.row], self.place[entries.col]
        packed = np.zeros((3 * width + 1, len(self.place)), matrix.dtype, order="F")
        packed[2 * width + i - j, j] = entries.data
        (factorize,) = lapack.get_lapack_funcs(["gbtrf"], [packed])
        return factorize(packed, width, width, overwrite_ab=True)[0][2 * width].copy()
