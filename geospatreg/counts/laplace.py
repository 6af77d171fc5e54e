"""The Laplace approximation at given lambda and sigma.

The model is eta = X beta + u. The area effects u are normal, with Leroux, Lei and Breslow's (2000)
precision P = (lambda (D - S) + (1 - lambda) I) / sigma^2. beta has a flat prior.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from geospatreg.counts.data import Counts
from geospatreg.errors import DataError
from geospatreg.latent.mixtures import NODES
from geospatreg.latent.precision import Precision, Solver

_DENSE_UP_TO = 400
_SETTLED, _MOST_CHEAP_STEPS = 1e-7, 25


@dataclass(frozen=True, eq=False)
class Curvature:
    """The Hessian at one eta, with u eliminated.

    With w the counts' variances, H = P + diag(w) is u's own block, and `solve` applies its inverse.
    `moved` = H^-1 P X is how eta follows beta once u has adjusted, and `schur` = X' diag(w) `moved`
    is the precision of beta. Without area effects, `moved` is X.
    """

    w: np.ndarray
    x: np.ndarray
    moved: np.ndarray
    schur: np.ndarray
    solve: Solver

    def step(
        self, score: np.ndarray, pull: np.ndarray | float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Newton's step in beta and in eta, for a `score` of eta and the prior's `pull` P u."""
        own = self.solve(score - pull)
        beta = np.linalg.solve(self.schur, self.x.T @ (score - self.w * own))
        return beta, own + self.moved @ beta


@dataclass(frozen=True, eq=False)
class Mode:
    """The most probable `beta` and `eta`. `height` is ln p(y | lambda, sigma), up to a constant.

    P has the `prior` multiples of L and of I, if there are area effects.
    """

    beta: np.ndarray
    eta: np.ndarray
    curvature: Curvature
    height: float
    prior: tuple[float, float] | None


@dataclass(frozen=True, eq=False)
class Moments:
    """The posterior at one lambda and sigma: of beta, and of each area's eta.

    `third` is eta's third cumulant, and `left_out` is ln p(y_i | all the other counts).
    """

    beta: np.ndarray
    covariance: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    third: np.ndarray
    left_out: np.ndarray
    moved: np.ndarray


class Laplace:
    """Finds modes and moments for one set of counts."""

    def __init__(self, counts: Counts, *, with_effects: bool = True) -> None:
        self.counts, self._logdets = counts, dict[float, float]()
        if with_effects:
            self._precision = Precision(counts.laplacian())

    def _factor(self, lam: float, sigma: float, w: np.ndarray) -> tuple[Solver, float]:
        """A solver for P + diag(w), and its log-determinant."""
        return self._precision.factor(lam / sigma**2, (1 - lam) / sigma**2 + w)

    def _prior(self, lam: float, sigma: float) -> sparse.csr_array:
        n = len(self.counts.y)
        if not sigma:
            return sparse.csr_array((n, n))
        return (lam * self._precision.laplacian + (1 - lam) * sparse.eye_array(n)) / sigma**2

    def _prior_logdet(self, lam: float, sigma: float) -> float:
        n = len(self.counts.y)
        if lam not in self._logdets:
            self._logdets[lam] = self._factor(lam, 1.0, np.zeros(n))[1]
        return self._logdets[lam] - 2 * n * np.log(sigma)

    def _objective(self, prior: sparse.csr_array, beta: np.ndarray, eta: np.ndarray) -> float:
        u = eta - self.counts.x @ beta
        return float(self.counts.kernel(eta).sum() - u @ (prior @ u) / 2)

    def follow(self, lam: float, sigma: float, near: Mode) -> Mode:
        """Go towards the mode by the curvature of one `near` it, for as long as that works well.

        It takes no factorization. The result keeps that curvature and height.
        """
        prior, beta, eta, last = self._prior(lam, sigma), near.beta, near.eta, 1.0
        for _ in range(_MOST_CHEAP_STEPS):
            score, pull = self.counts.derivatives(eta)[0], prior @ (eta - self.counts.x @ beta)
            d_beta, d_eta = near.curvature.step(score, pull)
            if not (length := np.abs(d_eta).max()) < 0.7 * last:
                break
            beta, eta, last = beta + d_beta, eta + d_eta, length
            if length < _SETTLED / 5:
                break
        return replace(near, beta=beta, eta=eta)

    def mode(self, lam: float, sigma: float, start: Mode | None = None) -> Mode:
        """Newton's method, from a `start` that is near. A sigma of zero gives the plain GLM.

        The height is ln p(y | eta) - u'Pu / 2 + (ln|P| - ln|H| - ln|schur|) / 2 (Tierney and Kadane
        1986).
        """
        counts, x, prior = self.counts, self.counts.x, self._prior(lam, sigma)
        multiples = (lam / sigma**2, (1 - lam) / sigma**2) if sigma else None
        is_large = bool(sigma) and len(x) > _DENSE_UP_TO
        beta = x.T @ (counts.observed * counts.family.link(counts.overall_rate))
        eta = x @ beta
        for _ in range(60):
            if start is not None:
                start = self.follow(lam, sigma, start) if is_large else start
                beta, eta = start.beta, start.eta
            score, w, _ = counts.derivatives(eta)
            solve, logdet = self._factor(lam, sigma, w) if sigma else (np.zeros_like, 0.0)
            moved = solve(prior @ x) if sigma else x
            curvature = Curvature(w, x, moved, (x.T * w) @ moved, solve)
            if x.size and not np.linalg.cond(curvature.schur) < 1e13:
                break
            d_beta, d_eta = curvature.step(score, prior @ (eta - x @ beta))
            here, size = self._objective(prior, beta, eta), 1.0
            if np.abs(d_eta).max() < _SETTLED:
                logdets = self._prior_logdet(lam, sigma) if sigma else 0.0
                logdets -= logdet + np.linalg.slogdet(curvature.schur)[1]
                return Mode(beta + d_beta, eta + d_eta, curvature, here + logdets / 2, multiples)
            floor = here - 1e-11 * abs(here)
            while (
                size > 1e-9
                and not self._objective(prior, beta + size * d_beta, eta + size * d_eta) >= floor
            ):
                size /= 2
            start = Mode(beta + size * d_beta, eta + size * d_eta, curvature, here, multiples)
        raise DataError(
            "A coefficient is infinite, as when a class has no events at all. Merge that class "
            "with another, or leave the term out."
        )

    def moments(self, mode: Mode) -> Moments:
        """eta_i has variance v = (H^-1)_ii + moved_i schur^-1 moved_i'.

        The posterior is skewed, so its mean is not the mode. With t the log-likelihood's third
        derivative, the mean is one Newton step away for the score t v / 2, and the third cumulant
        is t v^3 (after Rue, Martino and Chopin 2009). The GLM keeps its mode.
        """
        counts, curvature = self.counts, mode.curvature
        covariance, n = np.linalg.inv(curvature.schur), len(counts.y)
        variance = np.einsum("ij,ij->i", curvature.moved @ covariance, curvature.moved)
        third = np.zeros(n)
        if mode.prior is not None:
            of_l, of_i = mode.prior
            variance += self._precision.inverse_diagonal(of_l, of_i + curvature.w, curvature.solve)
            third = counts.derivatives(mode.eta)[2]
        d_beta, d_eta = curvature.step(third * variance / 2)
        left_out = _left_out(counts, mode, variance, d_eta - third * variance**2 / 2)
        return Moments(
            mode.beta + d_beta,
            covariance,
            mode.eta + d_eta,
            variance,
            third * variance**3,
            left_out,
            curvature.moved,
        )


def _left_out(counts: Counts, mode: Mode, variance: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """ln of the integral of p(y_i | eta) over eta_i's distribution without area i's own count.

    That is a normal of precision 1 / v - w (Vehtari et al. 2016). Gauss-Hermite nodes are set on
    the posterior, where the integrand lies.
    """
    precision = np.maximum(1 / variance - mode.curvature.w, 1e-6 / variance)
    score = counts.derivatives(mode.eta)[0]
    center = mode.eta + shift / (precision * variance) - score / precision
    total = np.full(len(variance), -np.inf)
    for node, weight in zip(*NODES, strict=True):
        eta = mode.eta + node * np.sqrt(variance)
        density = counts.kernel(eta) - precision * (eta - center) ** 2 / 2 + node**2 / 2
        total = np.logaddexp(total, density + np.log(weight))
    total += np.log(precision * variance / (2 * np.pi)) / 2
    return np.where(counts.observed, total + counts.constant, 0.0)
