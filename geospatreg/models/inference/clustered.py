"""A covariance for errors that are related in any way within groups of areas, or of periods.

For each spatial parameter, let C be how it acts on the innovations e, P be C less its diagonal,
and u = (P + P')e. With M = [A2 Z, c] as in the robust sandwich, the bread is M'M, plus u'C e in the
spatial corner. A group's score is [A2 Z, c + u / sqrt 2]'e over its rows: each pair of groups is in
two scores, which the root of 2 makes up for. Pairs within a group count by a half.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from geospatreg._messages import warn
from geospatreg.errors import ModelWarning
from geospatreg.linalg.columns import inverse_triangle
from geospatreg.linalg.inverse import multiplier_diagonal
from geospatreg.linalg.operator import Solver
from geospatreg.models.estimators.estimate import Estimate, Parameter
from geospatreg.models.inference.classical import without_errors
from geospatreg.models.inference.covariance import Covariance, conditioning
from geospatreg.models.inference.information import on_innovations
from geospatreg.models.inference.linearized import MeanSlopes, expected_lags, probes_for

_FEW_GROUPS = 20
# Beyond this many, groups share a solve. Those that do are seldom neighbors.
_MOST_SOLVES = 101


@dataclass(frozen=True, eq=False)
class Scores:
    """`linear` (areas, periods, parameters) is M, with a basis for A2 Z that `to_beta` leads from.

    `project` removes any fixed effects, of which the columns `levels` span those of the periods.
    """

    estimate: Estimate
    linear: np.ndarray
    e: np.ndarray
    to_beta: np.ndarray
    project: Callable[[np.ndarray], np.ndarray]
    levels: np.ndarray

    @classmethod
    def of(cls, estimate: Estimate) -> "Scores":
        """Of a cross-section, which is a panel of one period."""
        design, k = estimate.design, len(estimate.beta)
        if estimate.spatial:
            slopes = MeanSlopes.of(estimate)
            linear, to_beta = np.hstack([slopes.filtered, expected_lags(estimate)]), slopes.to_beta
        else:
            linear, to_beta = design.basis[0][:, :k], inverse_triangle(design.basis[1][:k, :k])
        e = estimate.innovations()[:, None]
        return cls(estimate, linear[:, None], e, to_beta, lambda x: x, e[:, :0])

    @cached_property
    def _actions(self) -> list[tuple[Solver, np.ndarray]]:
        """Each C, and its diagonal, moved to the mean that it has once period effects are out."""
        actions, u = [], self.levels
        for parameter in self.estimate.spatial:
            apply = on_innovations(self.estimate, parameter).applier(many=False)
            own = _diagonal(self.estimate, parameter)
            lost = np.sum(u * apply(u)) if u.size else 0.0
            actions.append((apply, own + (own.sum() - lost) / (len(u) - u.shape[1]) - own.mean()))
        return actions

    def _paired(self, e: np.ndarray) -> np.ndarray:
        """(P + P')e, along a last axis for each spatial parameter."""
        parts = [
            apply(e) + apply(e, transpose=True) - 2 * d[:, None] * e for apply, d in self._actions
        ]
        return np.stack(parts, axis=-1) if parts else np.zeros((*e.shape, 0))

    @cached_property
    def _parts(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """u, M'M and the bread."""
        u, k = self._paired(self.e), self.to_beta.shape[1]
        u = self.project(u) if u.size else u
        products = np.tensordot(self.linear, self.linear, ((0, 1), (0, 1)))
        bread = products.copy()
        for place, (apply, _) in enumerate(self._actions):
            bread[k:, k + place] += np.tensordot(apply(self.e), u, 2)
        return u, products, bread

    @property
    def _to_params(self) -> np.ndarray:
        return block_diag(self.to_beta, np.eye(len(self._actions)))

    def _by_area(self, quadratic: np.ndarray) -> np.ndarray:
        scores = np.einsum("it,itj->ij", self.e, self.linear)
        scores[:, self.to_beta.shape[1] :] += np.einsum("it,itj->ij", self.e, quadratic)
        return scores

    @cached_property
    def leverage(self) -> np.ndarray:
        """The sum of each area's leverages in M."""
        return np.sum(self.linear @ _inverse(self._parts[1]) * self.linear, axis=(1, 2))

    def pulls(self, share: float) -> np.ndarray:
        """Each area's part in the estimates' error: bread^-1 score / (1 - leverage)."""
        u, _, bread = self._parts
        room = np.where(self.leverage < 0.99, 1 - self.leverage, 1)
        return (self._by_area(share * u) / room[:, None]) @ (self._to_params @ _inverse(bread)).T

    def covariance(self, groups: np.ndarray | None) -> Covariance:
        """By area, or by groups with the jackknife's correction (Bell and McCaffrey 2002)."""
        bread = self._parts[2]
        if conditioning(bread + bread.T) < 1e-9:
            return without_errors(self.estimate)
        if groups is None:
            pulls, unknown = self.pulls(0.5**0.5), np.zeros(0, int)
        else:
            pulls, unknown = self._of_groups(groups)
        if len(pulls) < _FEW_GROUPS:
            warn(
                f"With only {len(pulls)} groups, clustered errors are themselves uncertain. Use "
                f"smaller groups if you can: {_FEW_GROUPS} or more.",
                ModelWarning,
            )
        squares = np.sum(self.e**2, axis=1) * self.estimate.sigma2 / np.sum(self.e**2)
        by_group = squares if groups is None else np.bincount(groups, squares - squares.mean())
        matrix = block_diag(pulls.T @ pulls, len(by_group) * by_group.var())
        size, places = len(pulls), tuple(unknown.tolist())
        return Covariance(matrix, size - 1, robust=True, unknown=places, groups=size)

    def _of_groups(self, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The groups' parts in the error, and the parameters that rest on one group alone."""
        (u, _, bread), size = self._parts, groups.max() + 1
        inside = np.zeros_like(u)
        for color in range(min(size, _MOST_SOLVES) if u.size else 0):
            rows = groups % _MOST_SOLVES == color
            inside[rows] = self._paired(self.e * rows[:, None])[rows]
        members = sparse.csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))))
        scores = members @ self._by_area((u - inside) / np.sqrt(2) + inside / 2)
        sizes = np.sqrt(bread.diagonal())
        scaled, to_params = self.linear / sizes, self._to_params / sizes
        own = np.stack(
            [
                members @ np.einsum("it,itj->ij", column, scaled)
                for column in scaled.transpose(2, 0, 1)
            ],
            1,
        )
        others = bread / np.outer(sizes, sizes) - own
        inverses = np.linalg.pinv(others, 1e-9)
        pulls = (inverses @ (scores / sizes)[:, :, None])[:, :, 0] @ to_params.T
        lost = np.abs(to_params - to_params @ inverses @ others).max(axis=(0, 2))
        unknown = np.flatnonzero(lost > 1e-5 * np.abs(to_params).max(axis=1))
        return pulls * np.sqrt(1 - 1 / size), unknown


def _inverse(matrix: np.ndarray) -> np.ndarray:
    """A lambda has no linear part, so M'M may have a row of zeros."""
    sizes = np.sqrt(np.abs(matrix.diagonal()))
    sizes = np.outer(*[np.where(sizes > 1e-9 * sizes.max(initial=0), sizes, np.inf)] * 2)
    return np.linalg.pinv(matrix / sizes, 1e-12) / sizes


def _diagonal(estimate: Estimate, parameter: Parameter) -> np.ndarray:
    action = on_innovations(estimate, parameter)
    if len(action.below) == 1 and len(action.below[0].parts) == 1:
        return multiplier_diagonal(parameter.term.filter, parameter.value)
    apply, root = action.applier(), np.sqrt(estimate.design.problem.case_weights)[:, None]
    return np.sum(
        probes_for(estimate).over(lambda v: np.sum(v / root * apply(v * root), axis=1)), axis=0
    )
