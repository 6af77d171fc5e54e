"""The covariance of the estimates, from the expected information."""

import numpy as np

from geospatreg.linalg import traces
from geospatreg.linalg.filter import SpatialFilter
from geospatreg.linalg.traces import Ratio, Trace
from geospatreg.models.design import Design

# The quick traces are good to 1e-5. Below this eigenvalue, inversion magnifies that past 1e-4.
_ILL_CONDITIONED = 0.12


def spatial_information(
    design: Design, rho: float, lam: float, signal: float
) -> tuple[np.ndarray, bool]:
    """The information of ([rho], [lambda], ln sigma2) with beta eliminated, and if it is exact.

    `signal` is what the covariates add to the information of rho.
    """
    info, exact = _traces(design, rho, lam, precise=False)
    info[0, 0] += signal
    is_dense = all(spatial.is_dense for spatial in design.problem.filters)
    if exact and (design.model == "sac" or not is_dense) and _conditioning(info) < _ILL_CONDITIONED:
        better, still_exact = _traces(design, rho, lam, precise=True)
        better[0, 0] += signal
        info = better if still_exact else info
    return info, exact


def _conditioning(info: np.ndarray) -> float:
    sizes = np.sqrt(np.abs(info.diagonal()))
    if not (np.isfinite(info).all() and sizes.all()):
        return 0.0
    return float(np.linalg.eigvalsh(info / np.outer(sizes, sizes))[0])


def _traces(design: Design, rho: float, lam: float, precise: bool) -> tuple[np.ndarray, bool]:
    """`precise` takes no differences, at several times the cost."""
    (first, second), family, n = design.problem.filters, design.family, len(design.problem.y)
    info, found = np.diag([0, 0, n / 2]), []

    def value(trace: Trace) -> float:
        found.append(trace)
        return trace.value

    def product(
        left: SpatialFilter, at_left: float, right: SpatialFilter, at_right: float
    ) -> float:
        """tr(W_left W_right A_right^-1 A_left^-1)."""
        rest = Ratio((right.w,), ((left, at_left), (right, at_right)))
        return value(traces.inner(Ratio((left.w.T.tocsr(),)), rest))

    def gram(spatial: SpatialFilter, at: float) -> float:
        b = traces.multiplier(spatial, at)
        return value(traces.inner(b, b) if precise else traces.gram(spatial, at))

    for i, (present, spatial, at) in enumerate(
        ((family.lag, first, rho), (family.error, second, lam))
    ):
        if present:
            info[i, 2], square = spatial.traces(at)
            info[i, i] = product(spatial, at, spatial, at) if precise else square
    if design.model == "car":
        info[1] /= 2
    elif family.error:
        info[1, 1] += gram(second, lam)
    b1, b2 = traces.multiplier(first, rho), traces.multiplier(second, lam)
    if family.lag and family.error and first is not second:
        # With A2 = I - lambda W2, the lag acts on the innovations as C = A2 B1 A2^-1.
        c = Ratio((second.matrix(lam), first.w), ((second, lam), (first, rho)))
        info[0, 0] += value(traces.inner(c, c))
        info[0, 1] = value(traces.inner(b2, c)) + product(second, lam, first, rho)
    elif family.lag:
        info[0, 0] += gram(first, rho)
        if family.error:
            # B1 - B2 = (rho - lambda) B1 B2, since they commute.
            apart = not precise and abs(rho - lam) > 0.01 * first.room(rho)
            both = (
                (info[0, 2] - info[1, 2]) / (rho - lam)
                if apart
                else product(first, lam, first, rho)
            )
            info[0, 1] = both + value(traces.inner(b1, b2))
    kept = np.flatnonzero([family.lag, family.error, True])
    return (info + np.triu(info, 1).T)[np.ix_(kept, kept)], all(trace.exact for trace in found)


def covariance(
    info: np.ndarray, inverse_root: np.ndarray, pull: np.ndarray, sigma2: float
) -> np.ndarray | None:
    """The covariance of (beta, [rho], [lambda], sigma2), or None if the information is singular.

    `inverse_root` times its transpose inverts the filtered Z'Z, and `pull` is the coefficients
    of the expected W1 y on filtered Z. Eliminating beta this way avoids the squared condition
    number of the full matrix.
    """
    if _conditioning(info) < 1e-9:
        return None
    sizes = np.sqrt(info.diagonal())
    scaled = info / np.outer(sizes, sizes)
    sizes[-1] /= sigma2
    spatial = np.linalg.inv(scaled) / np.outer(sizes, sizes)
    cross = -np.outer(pull, spatial[0])
    beta = sigma2 * inverse_root @ inverse_root.T + np.outer(pull, pull) * spatial[0, 0]
    return np.block([[beta, cross], [cross.T, spatial]])
