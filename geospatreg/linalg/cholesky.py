"""K = C C' for a large positive definite K, by dense fronts.

SuperLU works a column at a time, finds both triangles, and must copy them to show its pivots. On a
map of a million areas this takes a fraction of its time and memory.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from geospatreg.linalg.fronts import Batch, Fronts

_HALVED_ABOVE = 20


@dataclass(frozen=True, eq=False)
class _Step:
    """A batch's columns of C: the `inverse` of the own rows' triangle, and the rows `below` it."""

    batch: Batch
    inverse: np.ndarray
    below: np.ndarray

    @property
    def logdet(self) -> float:
        return -2 * float(np.log(self.inverse.diagonal(axis1=1, axis2=2)).sum())

    def forward(self, x: np.ndarray) -> None:
        k = x.shape[1]
        own = x[self.batch.slots].reshape(-1, self.batch.own, k)
        own[:] = self.inverse @ own
        places = self.batch.borders[:, :, None] * k + np.arange(k)
        np.subtract.at(x.ravel(), places.ravel(), (self.below @ own).ravel())

    def backward(self, x: np.ndarray) -> None:
        own = x[self.batch.slots].reshape(-1, self.batch.own, x.shape[1])
        own[:] = self.inverse.mT @ (own - self.below.mT @ x.take(self.batch.borders, axis=0))


def _steps(plan: Fronts, values: np.ndarray, diagonal: np.ndarray) -> Iterator[_Step]:
    """Eliminate each front's own rows, and pass what that leaves on its border to its parent.

    Only the lower triangle of a front counts.
    """
    padded = np.ones(plan.slots)
    padded[plan.slot] = diagonal
    passed: list[list[tuple[Batch, np.ndarray]]] = [[] for _ in plan.levels]
    room = np.empty(max(level.size for level in plan.levels))
    for level, waiting in zip(plan.levels, passed, strict=True):
        entries = room[: level.size]
        entries[:] = 0
        entries[level.places] = values[level.links]
        while waiting:
            child, left = waiting.pop()
            np.add.at(entries, child.in_parents().ravel(), left.ravel())
        for batch in level.batches:
            fronts, own = batch.fronts(entries), batch.own
            fronts[:, range(own), range(own)] += padded[batch.slots].reshape(-1, own)
            inverse = _lower_inverse(np.linalg.cholesky(fronts[:, :own, :own]))
            below = fronts[:, own:, :own] @ inverse.mT
            if below.size:
                left = below @ below.mT
                passed[batch.parent_level].append(
                    (batch, np.subtract(fronts[:, own:, own:], left, out=left))
                )
            yield _Step(batch, inverse, below)


def _lower_inverse(lower: np.ndarray) -> np.ndarray:
    """Of a stack of triangles, by halves, since numpy's own inverse takes them for full."""
    size, inverse = lower.shape[1], np.zeros_like(lower)
    if size <= _HALVED_ABOVE and len(lower) < size:
        return np.linalg.inv(lower)
    if size <= _HALVED_ABOVE:  # many small ones go row by row, all at once
        for i in range(size):
            inverse[:, i, i] = own = 1 / lower[:, i, i]
            inverse[:, i, :i] = (lower[:, i, None, :i] @ inverse[:, :i, :i])[:, 0] * -own[:, None]
        return inverse
    a, b = slice(size // 2), slice(size // 2, size)
    inverse[:, a, a], inverse[:, b, b] = (
        _lower_inverse(lower[:, a, a]),
        _lower_inverse(lower[:, b, b]),
    )
    inverse[:, b, a] = -inverse[:, b, b] @ (lower[:, b, a] @ inverse[:, a, a])
    return inverse


def _forward(plan: Fronts, steps: Iterable[_Step], b: np.ndarray) -> np.ndarray:
    x = np.zeros((plan.slots + 1, b.size // len(b)))
    x[plan.slot] = b.reshape(len(b), -1)
    for step in steps:
        step.forward(x)
    return x


def whitened(
    plan: Fronts, values: np.ndarray, diagonal: np.ndarray, b: np.ndarray
) -> tuple[np.ndarray, float]:
    """C^-1 b, with rows of zeros among its own, and ln|K|. The factor is never held whole."""
    logdets = []

    def noted(step: _Step) -> _Step:
        logdets.append(step.logdet)
        return step

    return _forward(plan, map(noted, _steps(plan, values, diagonal)), b), sum(logdets)


class Cholesky:
    """K has this `diagonal`, and off it these `values`, in the order of the planned matrix's."""

    def __init__(self, plan: Fronts, values: np.ndarray, diagonal: np.ndarray) -> None:
        self._plan, self._steps = plan, list(_steps(plan, values, diagonal))
        self.logdet = sum(step.logdet for step in self._steps)

    def solve(self, b: np.ndarray) -> np.ndarray:
        """K^-1 b, for b of shape (n) or (n, k)."""
        x = _forward(self._plan, self._steps, b)
        for step in reversed(self._steps):
            step.backward(x)
        return x[self._plan.slot].reshape(b.shape)

    def inverse_diagonal(self) -> np.ndarray:
        """diag(K^-1), by Takahashi's recursion from the root down.

        With S the inverse on a border and R = below @ inverse, the inverse is -S R between the
        border and the own rows, and inverse' inverse + R'S R on those.
        """
        plan, steps = self._plan, {step.batch: step for step in self._steps}
        found, on_borders = np.empty(plan.slots), dict[Batch, np.ndarray]()
        room = np.empty(max(level.size for level in plan.levels))
        for here in reversed(range(len(plan.levels))):
            for batch in plan.levels[here].batches:
                fronts, own, step = batch.fronts(room), batch.own, steps.pop(batch)
                reach = step.below @ step.inverse
                fronts[:, own:, own:] = on_borders.pop(batch, 0)
                fronts[:, own:, :own] = -(fronts[:, own:, own:] @ reach)
                fronts[:, :own, own:] = fronts[:, own:, :own].mT
                fronts[:, :own, :own] = (
                    step.inverse.mT @ step.inverse - reach.mT @ fronts[:, own:, :own]
                )
                found[batch.slots] = fronts.diagonal(axis1=1, axis2=2)[:, :own].ravel()
            on_borders |= {b: room.take(b.in_parents()) for b in steps if b.parent_level == here}
        return found[plan.slot]
