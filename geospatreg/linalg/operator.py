"""A spatial filter at fixed values of its parameters: A = I - rho_1 W_1 - rho_2 W_2 - ..."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from geospatreg.linalg.factor import lu
from geospatreg.linalg.filter import SpatialFilter
from geospatreg.linalg.several import JointDeterminant, room_along

Solver = Callable[..., np.ndarray]


@dataclass(frozen=True, eq=False)
class Operator:
    """A, of size n. Each of `parts` is one W with its rho. With no parts, A is the identity."""

    n: int
    parts: tuple[tuple[SpatialFilter, float], ...] = ()

    @classmethod
    def of(cls, spatial: SpatialFilter, rho: float) -> "Operator":
        """I - rho W."""
        return cls(spatial.n, ((spatial, rho),))

    @property
    def is_dense(self) -> bool:
        """Whether sparse methods would gain nothing."""
        return any(spatial.is_dense for spatial, _ in self.parts)

    @cached_property
    def is_stable(self) -> bool:
        """Whether the rhos lie in their space, so that effects settle."""
        if len(self.parts) == 1:
            return self.parts[0][0].room(self.parts[0][1]) > 0
        if not self.parts or self.decay < 1:
            return True
        filters, rhos = zip(*self.parts, strict=True)
        return JointDeterminant(filters)(rhos) > -np.inf

    @cached_property
    def bounds(self) -> list[tuple[float, float]]:
        """The interval in which each rho can lie, given the others."""
        if len(self.parts) <= 1 or not self.is_stable:
            return [spatial.bounds for spatial, _ in self.parts]
        rooms = room_along(self.matrix, [spatial.w for spatial, _ in self.parts])
        return [
            (rho + fall, rho + rise)
            for (_, rho), (fall, rise) in zip(self.parts, rooms, strict=True)
        ]

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """A itself."""
        matrix = sparse.eye_array(self.n, format="csr")
        for spatial, rho in self.parts:
            matrix = matrix - rho * spatial.w
        return sparse.csr_array(matrix)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """A x, for x of shape (n) or (n, k)."""
        return x - sum(rho * (spatial.w @ x) for spatial, rho in self.parts)

    def solver(self, *, many: bool = False) -> Solver:
        """A function of `b` (n) or (n, k), and `transpose`, that solves A x = b."""
        if not self.parts:
            return lambda b, transpose=False: np.array(b, dtype=float)
        if len(self.parts) == 1:
            ((spatial, rho),) = self.parts
            return spatial.solver(rho, many=many)
        factors = lu(self.matrix)
        return lambda b, transpose=False: factors.solve(
            np.asarray(b, float), "T" if transpose else "N"
        )

    @property
    def decay(self) -> float:
        """A bound on the factor by which the entries of A^-1 shrink with each link between them."""
        if len(self.parts) == 1:
            ((spatial, rho),) = self.parts
            return spatial.decay(rho)
        return float(abs(self.matrix).sum(axis=1).max() - 1)
