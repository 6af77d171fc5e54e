"""Geographically weighted regression (Fotheringham, Brunsdon and Charlton 2002).

Each area has its own least squares, with the weights (1 - (d / reach)^2)^2 for the areas within
reach. That is just past its `bandwidth`-th nearest, itself included.
"""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd

from geospatreg._messages import check_whole, collect_warnings, name_some, warn
from geospatreg._naming import name_areas
from geospatreg.errors import DataError, ModelWarning
from geospatreg.geometry.footprint import Footprint
from geospatreg.geometry.points import Points
from geospatreg.linalg.columns import inverse_triangle, orthonormal
from geospatreg.models.specification.problem import Problem
from geospatreg.varying.local import Local

_ENTRIES_AT_ONCE, _KEPT_UP_TO, _EVERY_UP_TO = 100_000, 4_000, 250


class Windows:
    """The local regressions of one problem, in an orthonormal basis of its x."""

    def __init__(self, problem: Problem) -> None:
        if Footprint.of(problem.areas) is None:
            raise DataError("GWR measures distances, so it needs a layer with geometry.")
        self.problem, self._space = problem, Points.measured(problem.areas.loc[problem.ids]).space
        q, r = orthonormal(
            np.column_stack([problem.x, problem.y]), [*problem.names, problem.response]
        )
        self.x, self.to_beta = q[:, :-1], inverse_triangle(r[:-1, :-1])
        both = np.column_stack([self.x, problem.y])
        self._products = (self.x[:, :, None] * both[:, None]).reshape(problem.n, -1)
        self._kept = list(self._distances()) if problem.n <= _KEPT_UP_TO else None

    def _distances(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For batches of areas: the squared distances to all, and the same in order."""
        from scipy.spatial.distance import cdist

        n = self.problem.n
        for rows in np.array_split(self._space, min(1 + n * n // _ENTRIES_AT_ONCE, n)):
            squares = cdist(rows, self._space, "sqeuclidean")
            yield squares, np.sort(squares, axis=1)

    def _weights(self, bandwidth: int) -> Iterator[np.ndarray]:
        for squares, ranked in self._kept or self._distances():
            weights = squares / (-(1.0000001**2) * np.maximum(ranked[:, [bandwidth - 1]], 1e-300))
            weights += 1
            yield np.square(np.maximum(weights, 0, out=weights), out=weights)

    def sums(self, bandwidth: int, power: int = 1) -> np.ndarray:
        """x'W [x, y] for each area, with the weights to a power."""
        parts = [(w if power == 1 else w**power) @ self._products for w in self._weights(bandwidth)]
        return np.vstack(parts).reshape(self.problem.n, self.x.shape[1], -1)

    def solved(self, bandwidth: int) -> tuple[np.ndarray, np.ndarray] | None:
        """Each area's (x'W x)^-1 and coefficients. None if some window cannot give them."""
        sums = self.sums(bandwidth)
        if _is_singular(sums[:, :, :-1]).any():
            return None
        inverses = np.linalg.inv(sums[:, :, :-1])
        return inverses, np.einsum("ijk,ik->ij", inverses, sums[:, :, -1])

    def measures(self, inverses: np.ndarray, slopes: np.ndarray) -> dict[str, float]:
        """AICc = -2 ln L + 2 n (tr S + 1) / (n - tr S - 2), where S gives the fitted values."""
        n, trace = self.problem.n, float(np.einsum("ij,ijk,ik->", self.x, inverses, self.x))
        squares = float(np.sum((self.problem.y - np.sum(self.x * slopes, axis=1)) ** 2))
        llf = -n / 2 * (math.log(2 * math.pi * squares / n) + 1)
        aicc = -2 * llf + 2 * n * (trace + 1) / (n - trace - 2) if trace < n - 2 else math.inf
        return {"sigma2": squares / (n - trace), "llf": llf, "aicc": aicc, "parameters": trace}

    def fault(self, bandwidth: int) -> str:
        """Why some windows of this width give no coefficients."""
        own = self.sums(bandwidth)[:, :, :-1]
        rows, problem = np.flatnonzero(_is_singular(own)), self.problem
        shares = np.abs(self.to_beta @ np.linalg.eigh(own[rows[0]])[1][:, 0]) * problem.x.std(
            axis=0
        )
        terms = [problem.names[j] for j in np.flatnonzero(shares > 1e-3 * shares.max())]
        return (
            f"{name_some(terms)} is constant, or follows from the other terms, among the "
            f"{bandwidth} areas nearest to {name_areas(problem.ids[rows], problem.w)}."
        )

    def influence(self, bandwidth: int, inverses: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """How each y moves sum_ij shares_ij slope_ij, for shares (areas, terms, sums)."""
        own = (inverses @ self.to_beta.T @ shares).reshape(self.problem.n, -1)
        total, start = np.zeros_like(own), 0
        for weights in self._weights(bandwidth):
            total += weights.T @ own[start : start + len(weights)]
            start += len(weights)
        return np.einsum("ijs,ij->is", total.reshape(shares.shape), self.x)


def _is_singular(products: np.ndarray) -> np.ndarray:
    values = np.linalg.eigvalsh(products)
    return values[:, 0] < 1e-11 * values[:, -1]


def best_bandwidth(windows: Windows) -> int:
    """That of the least AICc: among all on a small map, and else by ever finer grids.

    The search starts at 40 + 2 k areas, or half the map, since fewer give wild slopes.
    """
    n, k = windows.x.shape

    @cache
    def aicc(bandwidth: int) -> float:
        solved = windows.solved(bandwidth)
        return math.inf if solved is None else windows.measures(*solved)["aicc"]

    least = min(40 + 2 * k, max(n // 2, k + 3), n)
    grid = list(range(least, n + 1)) if n <= _EVERY_UP_TO else _grid(least, n, 9)
    best = min(grid, key=aicc)
    # AICc is jagged, so each grid reaches well past the step of the one before.
    for reach, size in ((1.6, 9), (1.15, 15), (1.025, 9)):
        best = min([best, *_grid(max(best / reach, least), min(best * reach, n), size)], key=aicc)
    if math.isinf(aicc(best)):
        raise DataError(f"There are too few areas for GWR with {k} terms. Use fewer terms.")
    if best > least and windows.solved(best - 1) is None:
        warn(
            f"The bandwidth cannot go below {best}. {windows.fault(best - 1)} Leave that term out, "
            "or use method='field', which keeps its slope fixed.",
            ModelWarning,
        )
    if best == least:
        narrower = min(_grid(k + 2, least, 12), key=aicc)
        if aicc(narrower) < aicc(best) - 2:
            warn(
                f"The bandwidth is {best}, the narrowest that is searched. With bandwidth="
                f"{narrower} (--bandwidth {narrower}), AICc is lower by "
                f"{aicc(best) - aicc(narrower):.1f}. So narrow a window often means that "
                "neighbors share a missing cause, which method='field' allows for.",
                ModelWarning,
            )
    return best


def _grid(low: float, high: float, size: int) -> list[int]:
    return sorted(set(np.geomspace(low, high, size).round().astype(int).tolist()))


def sums(problem: Problem, local: Local, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values and variances of sum_ij shares_ij slope_ij, which are linear in y."""
    with collect_warnings(silent=True):  # the fit has given them
        windows, bandwidth = Windows(problem), int(local.measures["bandwidth"])
    inverses = np.linalg.inv(windows.sums(bandwidth)[:, :, :-1])
    pulls = windows.influence(bandwidth, inverses, shares)
    return problem.y @ pulls, local.measures["sigma2"] * np.sum(pulls**2, axis=0)


def weighted(problem: Problem, bandwidth: int | None) -> Local:
    """The local regressions. The overall coefficients are their means."""
    windows = Windows(problem)
    if bandwidth is None:
        bandwidth = best_bandwidth(windows)
    check_whole("bandwidth", bandwidth, len(problem.names) + 2)
    if bandwidth > problem.n:
        raise DataError(
            f"`bandwidth` counts areas, and there are only {problem.n:,}. Give a smaller one."
        )
    if (solved := windows.solved(bandwidth)) is None:
        raise DataError(
            f"{windows.fault(bandwidth)} Give a wider `bandwidth`, leave that term out, or use "
            "method='field', which keeps its slope fixed."
        )
    (inverses, slopes), to_beta, measures = solved, windows.to_beta, windows.measures(*solved)
    spread = to_beta @ inverses
    variances = np.sum(spread @ windows.sums(bandwidth, 2)[:, :, :-1] * spread, axis=2)
    even = np.broadcast_to(np.eye(len(to_beta)) / problem.n, inverses.shape)
    pulls = windows.influence(bandwidth, inverses, even)
    return Local(
        beta=to_beta @ slopes.mean(axis=0),
        covariance=measures["sigma2"] * pulls.T @ pulls,
        slopes=pd.DataFrame(slopes @ to_beta.T, problem.ids, list(problem.names)),
        errors=pd.DataFrame(
            np.sqrt(measures["sigma2"] * variances), problem.ids, list(problem.names)
        ),
        fitted=np.sum(windows.x * slopes, axis=1),
        measures=measures | {"bandwidth": bandwidth},
    )
