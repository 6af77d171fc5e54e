"""Slopes that vary smoothly over the map, by restricted maximum likelihood. Arrays only.

With standardized covariates x_k, y = X beta + u_0 + sum x_k u_k + e has the covariance

    V = diag(sigma2 + sum t_k x_k^2) + s_0 (L + kappa_0 I)^-1 + sum s_k diag(x_k) C diag(x_k).

C is (L + kappa I)^-1 / c for kappa = 10 / n, and c makes sqrt(s_k) the slope's spread over the map.
The t_k are noise, which would otherwise pass for variation. V is never formed: with D its diagonal
part, Z the loadings of the fields and M their precision given y, V^-1 = D^-1 - D^-1 Z M^-1 Z'D^-1.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from geospatreg.latent.field import Field
from geospatreg.linalg.factor import fill_order, lu, pivots
from geospatreg.linalg.inverse import inverse_blocks

# In units of least squares' residual variance.
LEAST_SIZE, _LEAST_NOISE, _LARGEST_KAPPA = 1e-7, 0.01, 3.0
_MOST_STEPS = 60


class SlopeFields:
    """The fields of some covariates `x` (n, K) on one map. The first field is the intercept's.

    A point of the parameters is sigma2, the t_k, s_0, the s_k, and last ln kappa_0.
    """

    def __init__(self, field: Field, x: np.ndarray) -> None:
        self.field, self.x, (self.n, self.k) = field, x, x.shape
        self.loadings = np.column_stack([np.ones(self.n), x])
        self.kappa = min(10 / self.n, 1.0)
        # An island or a small separate part would otherwise be free to take any slope at all.
        self._anchor = np.maximum(2.5 / field.part_sizes - self.kappa, 0)
        self.smooth, self.smooth_logdet = self.factor(self.kappa)
        self.c = (self.trace(self.kappa) - self.smooth(np.ones(self.n)).mean()) / self.n
        self.order = fill_order(sparse.csc_array(abs(field.laplacian)))
        self.sizes = np.arange(self.k + 1, 2 * self.k + 2)

    def diagonal(self, kappa: float) -> np.ndarray:
        """What is added to L."""
        return kappa + self._anchor

    def factor(self, kappa: float) -> tuple:
        """A solver for L + kappa I, and its log-determinant."""
        return self.field.precision.factor(1.0, self.diagonal(kappa))

    def trace(self, kappa: float) -> float:
        """tr (L + kappa I)^-1, which is the slope of that log-determinant."""
        return (self.factor(kappa * 1.0001)[1] - self.factor(kappa * 0.9999)[1]) / (2e-4 * kappa)

    @property
    def box(self) -> np.ndarray:
        """The parameters' lower and upper bounds."""
        lower = [_LEAST_NOISE, *[0.0] * self.k, *[LEAST_SIZE] * (self.k + 1), np.log(self.kappa)]
        return np.array([lower, [*[1e3] * (2 * self.k + 2), np.log(_LARGEST_KAPPA)]])

    @property
    def start(self) -> np.ndarray:
        """A point from which to climb."""
        return np.array(
            [0.5, *[0.03] * self.k, 0.5, *[0.03] * self.k, np.log(max(0.2, self.kappa))]
        )


class Covariance:
    """V at one `point`. A slope's field of size zero is left out, which saves much work."""

    def __init__(self, fields: SlopeFields, point: np.ndarray) -> None:
        self.fields, self.point, n = fields, point, fields.n
        self.noise = fields.loadings**2 @ point[: fields.k + 1]
        self.kappa = float(np.exp(point[-1]))
        self.own, own_logdet = fields.factor(self.kappa)
        self.scales = point[fields.sizes] / np.r_[1, [fields.c] * fields.k]
        self.used = np.flatnonzero(np.r_[True, point[fields.sizes[1:]] > 0])
        self.z, size = (fields.loadings * np.sqrt(self.scales))[:, self.used], len(self.used)
        order, kappas = fields.order, np.r_[self.kappa, [fields.kappa] * (size - 1)]
        blocks = self.z[:, :, None] * self.z[:, None, :] / self.noise[:, None, None]
        blocks[:, range(size), range(size)] += fields.diagonal(0.0)[:, None] + kappas
        self._laplacian = fields.field.laplacian[order][:, order]
        local = sparse.bsr_array((blocks[order], np.arange(n), np.arange(n + 1)))
        self._m = sparse.csc_array(
            sparse.kron(self._laplacian, sparse.eye_array(size), "csc") + local
        )
        self._factors, self._place = lu(self._m, ordered=True, pivoting=0), np.argsort(order)
        of_priors = own_logdet + (size - 1) * fields.smooth_logdet
        self.logdet = np.log(self.noise).sum() + np.log(pivots(self._factors)).sum() - of_priors

    def means(self, r: np.ndarray) -> np.ndarray:
        """M^-1 Z'D^-1 r: the fields' means (n, fields, columns), in their own standard units."""
        return self.solve(self.z[:, :, None] * (r / self.noise[:, None])[:, None])

    def solve(self, b: np.ndarray) -> np.ndarray:
        """M^-1 b, for b of shape (n, fields, columns)."""
        solved = self._factors.solve(b[self.fields.order].reshape(-1, b.shape[2]))
        return solved.reshape(b.shape)[self._place]

    def whiten(self, r: np.ndarray) -> np.ndarray:
        """V^-1 r, for r of shape (n, columns)."""
        return (r - np.einsum("if,ifj->ij", self.z, self.means(r))) / self.noise[:, None]

    @cached_property
    def local(self) -> np.ndarray:
        """The blocks (n, fields, fields) of M^-1 that belong to each area."""
        return inverse_blocks(self._m, len(self.used))[self._place]

    @property
    def precisions(self) -> np.ndarray:
        """diag(V^-1)."""
        return (1 - np.einsum("if,ifg,ig->i", self.z, self.local, self.z) / self.noise) / self.noise

    def slopes(self, u: np.ndarray) -> np.ndarray:
        """The derivative of V in each parameter, times u (n, columns)."""
        fields, own = self.fields, self.own(u)
        noise = [column[:, None] ** 2 * u for column in fields.loadings.T]
        smooth = [x[:, None] * fields.smooth(x[:, None] * u) / fields.c for x in fields.x.T]
        return np.array([*noise, own, *smooth, -self.scales[0] * self.kappa * self.own(own)])

    def traces(self) -> np.ndarray:
        """The derivatives of ln|V|. That in s_k is tr(M^-1 Z'D^-1 Z)_kk / s_k."""
        fields, of_sizes = self.fields, np.zeros(self.fields.k + 1)
        explained = np.einsum("if,ifg,ig->f", self.z / self.noise[:, None], self.local, self.z)
        of_sizes[self.used] = explained / self.point[fields.sizes][self.used]
        of_kappa = self.kappa * (self.local[:, 0, 0].sum() - fields.trace(self.kappa))
        return np.r_[self.precisions @ fields.loadings**2, of_sizes, of_kappa]


@dataclass(frozen=True, eq=False)
class Regression:
    """Generalized least squares of y on x. P is V^-1 with x projected out, and `u` is P y."""

    v: Covariance
    x: np.ndarray
    y: np.ndarray

    @cached_property
    def whitened(self) -> np.ndarray:
        """V^-1 x."""
        return self.v.whiten(self.x)

    @cached_property
    def inverse(self) -> np.ndarray:
        """H = (x'V^-1 x)^-1."""
        return np.linalg.inv(self.x.T @ self.whitened)

    @cached_property
    def beta(self) -> np.ndarray:
        """The coefficients."""
        return self.inverse @ (self.whitened.T @ self.y)

    def project(self, r: np.ndarray) -> np.ndarray:
        """P r."""
        return self.v.whiten(r) - self.whitened @ (self.inverse @ (self.whitened.T @ r))

    @cached_property
    def u(self) -> np.ndarray:
        """P y."""
        return self.project(self.y[:, None])[:, 0]

    @cached_property
    def height(self) -> float:
        """The restricted log-likelihood (Patterson and Thompson 1971)."""
        constant = (len(self.y) - self.x.shape[1]) * np.log(2 * np.pi)
        return (
            float(np.linalg.slogdet(self.inverse)[1] - self.v.logdet - self.y @ self.u - constant)
            / 2
        )

    @cached_property
    def derivatives(self) -> tuple[np.ndarray, np.ndarray]:
        """Its gradient, and the average information (Gilmour, Thompson and Cullis 1995)."""
        moved = self.v.slopes(np.column_stack([self.u, self.whitened]))
        of_x = np.einsum("pij,ij->p", moved[:, :, 1:], self.whitened @ self.inverse)
        of_u = moved[:, :, 0].T
        return (self.u @ of_u - self.v.traces() + of_x) / 2, of_u.T @ self.project(of_u) / 2

    def at(self, point: np.ndarray) -> "Regression":
        """The same data at other parameters."""
        return Regression(Covariance(self.v.fields, point), self.x, self.y)


def climb(here: Regression, tolerance: float) -> Regression:
    """Newton steps within the bounds. A slope's field whose size starts at zero stays so."""
    fields = here.v.fields
    (lower, upper), is_off = fields.box, np.zeros(len(here.v.point), bool)
    is_off[fields.sizes] = here.v.point[fields.sizes] == 0
    for _ in range(_MOST_STEPS):
        point, (gradient, information) = here.v.point, here.derivatives
        step = _bounded_step(
            gradient, information, np.where(is_off, 0, [lower - point, upper - point])
        )
        if gradient @ step < tolerance:
            break
        for size in 0.4 ** np.arange(6):
            if (there := here.at(point + size * step)).height > here.height:
                break
        else:
            break
        here = there
    return here


def _bounded_step(gradient: np.ndarray, information: np.ndarray, room: np.ndarray) -> np.ndarray:
    """The top of the quadratic within the room. ln kappa_0 moves by at most one and a half."""
    from scipy.optimize import lsq_linear

    room[:, -1] = room[:, -1].clip(-1.5, 1.5)
    free, step = room[1] > room[0], np.zeros(len(gradient))
    sizes = np.sqrt(np.maximum(information.diagonal()[free], 1e-12))
    root = np.linalg.cholesky(
        information[np.ix_(free, free)] / np.outer(sizes, sizes) + 1e-6 * np.eye(free.sum())
    )
    target = np.linalg.solve(root, gradient[free] / sizes)
    step[free] = lsq_linear(root.T, target, room[:, free] * sizes, "bvls").x / sizes
    return step.clip(*room)
