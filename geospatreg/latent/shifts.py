"""ln|a L + d I| and cross-products with its inverse, for every a and d, from a few factorizations.

Each is a sum over L's eigenvalues of a known function of the ratio d / a. So its values at a few
ratios fix it at all others, to many digits.
"""

import math
from dataclasses import dataclass

import numpy as np

from geospatreg._threads import thread_map
from geospatreg.latent.field import Field

# Gaps between nodes, in the log of the ratio. Small maps can afford the finer one everywhere.
_FINE, _COARSE, _COARSE_FROM = 0.8, 2.0, 8_000
_EIGENVALUES = 120
# Threads share this many areas' fronts, which keeps them within about 2 GB.
_AREAS_IN_FLIGHT = 2_500_000


@dataclass(frozen=True, eq=False)
class _Node:
    logdet: float
    with_l: np.ndarray
    plain: np.ndarray


class Shifts:
    """For some `columns` C. Any a L + d I is m K(u), where K(u) = (1 - u / top) L + u I.

    u runs from the least kappa up to `top`, where K is a multiple of I. If C is (areas, copies,
    columns), the cross-products are summed over those copies of the map.
    """

    def __init__(self, field: Field, columns: np.ndarray) -> None:
        self._field, self._columns = field, columns
        self._top, self._nodes = field.top, dict[float, _Node]()
        ends = math.log(self._u(1.0, field.least_kappa)), math.log(self._top)
        gap = _COARSE if field.n >= _COARSE_FROM else _FINE
        # Nodes lie closer near the top, where most eigenvalues are.
        shares = np.linspace(0, 1, math.ceil((ends[1] - ends[0]) / gap) + 1) ** 1.3
        self._add((ends[1] - (ends[1] - ends[0]) * shares).tolist())

    def _u(self, a: np.ndarray | float, d: np.ndarray | float) -> np.ndarray:
        return np.asarray(d / (a + d / self._top))

    def _add(self, logs: list[float]) -> None:
        field, columns = self._field, self._columns
        wide, size = columns.reshape(field.n, -1), columns.shape[-1]
        both = np.hstack([field.laplacian @ wide, wide])

        def node(log: float) -> _Node:
            u = min(math.exp(log), self._top)
            if field.precision.has_fronts:
                left, logdet = field.precision.whitened(
                    1 - u / self._top, np.full(field.n, u), both
                )
                right = left[:, wide.shape[1] :]
            else:
                solve, logdet = field.factor(1 - u / self._top, u)
                left, right = both, solve(wide)
            with_l, plain = (
                half.reshape(-1, size).T @ right.reshape(-1, size) for half in np.hsplit(left, 2)
            )
            return _Node(logdet, with_l, u * plain)

        threads = max(_AREAS_IN_FLIGHT // field.n, 1) if field.n >= _COARSE_FROM else 1
        self._nodes.update(zip(logs, thread_map(node, logs, most=threads), strict=True))
        self._at = np.exp(sorted(self._nodes))
        nodes = [self._nodes[log] for log in sorted(self._nodes)]
        # The zero eigenvalues' part is known. The rest is taken from its value at the first node.
        logdets = np.array([node.logdet for node in nodes]) - field.parts * np.log(self._at)
        self._first = logdets[0]
        self._of_logdet = _fitted(self._logs(self._at[1:]), logdets[1:] - self._first)
        self._of_with_l = _fitted(self._with_l(self._at), np.array([node.with_l for node in nodes]))
        self._of_plain = _fitted(self._plain(self._at), np.array([node.plain for node in nodes]))

    def sharpen(self, a: np.ndarray, d: np.ndarray) -> bool:
        """Add nodes where these values fall between coarse ones. Returns whether any did."""
        logs = np.array(sorted(self._nodes))
        used = np.unique(np.searchsorted(logs, np.log(self._u(a, d))).clip(1, len(logs) - 1))
        wide = used[logs[used] - logs[used - 1] > 1.6 * _FINE]
        if len(wide):
            self._add(((logs[wide] + logs[wide - 1]) / 2).tolist())
        return bool(len(wide))

    def _spectrum(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Values across the range of L's eigenvalues, and those that K(u) would then have."""
        values = np.geomspace(self._field.least_kappa * 5, self._top, _EIGENVALUES)
        return values, np.outer(1 - u / self._top, values) + u[:, None]

    def _logs(self, u: np.ndarray) -> np.ndarray:
        values, of_k = self._spectrum(np.append(u, self._at[0]))
        # A map has more large eigenvalues than small ones.
        return np.log(of_k[:-1] / of_k[-1]) * np.sqrt(np.minimum(values, 1))

    def _with_l(self, u: np.ndarray) -> np.ndarray:
        values, of_k = self._spectrum(u)
        return values / of_k

    def _plain(self, u: np.ndarray) -> np.ndarray:
        return np.column_stack([u[:, None] / self._spectrum(u)[1], np.ones(len(u))])

    def logdet(self, a: np.ndarray | float, d: np.ndarray) -> np.ndarray:
        """ln|a L + d I|."""
        u, field = self._u(a, d), self._field
        of_k = self._first + _value(self._of_logdet, self._logs(u)) + field.parts * np.log(u)
        return of_k + field.n * np.log(d / u)

    def products(self, a: np.ndarray, d: np.ndarray, kappa: np.ndarray) -> np.ndarray:
        """C'(L + kappa I)(a L + d I)^-1 C."""
        u = self._u(a, d)
        with_l = _value(self._of_with_l, self._with_l(u) * (u / d)[:, None])
        return with_l + _value(self._of_plain, self._plain(u) * (kappa / d)[:, None])

    def variance(self, kappa: np.ndarray) -> np.ndarray:
        """The mean of diag((L + kappa I)^-1), less what only shifts each whole part of the map."""
        step = 1e-3
        above, below = (self.logdet(1.0, kappa * math.exp(move)) for move in (step, -step))
        return ((above - below) / (2 * step) - self._field.parts) / (kappa * self._field.n)


def _fitted(basis: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The smallest mix of the basis's columns with these values at the nodes, in two factors."""
    sizes = np.linalg.norm(basis, axis=1)
    left, singular, right = np.linalg.svd(basis / sizes[:, None], full_matrices=False)
    kept = singular > 1e-9 * singular[0]
    return right[kept].T, np.tensordot((left[:, kept] / singular[kept]).T / sizes, values, 1)


def _value(fitted: tuple[np.ndarray, np.ndarray], basis: np.ndarray) -> np.ndarray:
    return np.tensordot(basis @ fitted[0], fitted[1], 1)
