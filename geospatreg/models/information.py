"""The covariance of the estimates, from the expected information."""

import numpy as np

from geospatreg.linalg import traces
from geospatreg.linalg.traces import Ratio, Trace
from geospatreg.models.design import Design


def spatial_information(design: Design, rho: float, lam: float) -> tuple[np.ndarray, bool]:
    """The traces in the information of ([rho], [lambda], ln sigma2), and whether all are exact."""
    (first, second), family, n = design.problem.filters, design.family, len(design.problem.y)
    info, found = np.diag([0, 0, n / 2]), []

    def value(trace: Trace) -> float:
        found.append(trace)
        return trace.value

    if family.lag:
        info[0, 2], info[0, 0] = first.traces(rho)
    if family.error:
        info[1, 2], info[1, 1] = second.traces(lam)
    if design.model == "car":
        info[1] /= 2
    elif family.error:
        info[1, 1] += value(traces.gram(second, lam))
    b1, b2 = traces.multiplier(first, rho), traces.multiplier(second, lam)
    if family.lag and (first is second or not family.error):
        if family.error:
            # B1 - B2 = (rho - lambda) B1 B2, since they commute.
            apart = abs(rho - lam) > 1e-3 * first.room(rho)
            product = (
                (info[0, 2] - info[1, 2]) / (rho - lam)
                if apart
                else first.traces((rho + lam) / 2)[1]
            )
            info[0, 1] = product + value(traces.inner(b1, b2))
        info[0, 0] += value(traces.gram(first, rho))
    elif family.lag:
        # With A2 = I - lambda W2, the lag acts on the innovations as C = A2 B1 A2^-1.
        below = ((second, lam), (first, rho))
        c = Ratio((second.matrix(lam), first.w), below)
        info[0, 0] += value(traces.inner(c, c))
        info[0, 1] = value(traces.inner(b2, c))
        info[0, 1] += value(traces.inner(Ratio((second.w.T.tocsr(),)), Ratio((first.w,), below)))
    kept = np.flatnonzero([family.lag, family.error, True])
    return (info + np.triu(info, 1).T)[np.ix_(kept, kept)], all(trace.exact for trace in found)


def covariance(
    info: np.ndarray, inverse_root: np.ndarray, pull: np.ndarray, leftover: float, sigma2: float
) -> np.ndarray | None:
    """The covariance of (beta, [rho], [lambda], sigma2), or None if the information is singular.

    `inverse_root` times its transpose inverts the filtered Z'Z. `pull` and `leftover` are the
    coefficients and residual sum of squares from regressing the expected W1 y on filtered Z.
    Eliminating beta this way avoids the squared condition number of the full matrix.
    """
    info = info.copy()
    info[0, 0] += leftover / sigma2
    sizes = np.sqrt(np.abs(info.diagonal()))
    scaled = info / np.outer(sizes, sizes)
    if not np.isfinite(scaled).all() or np.linalg.eigvalsh(scaled)[0] < 1e-9:
        return None
    sizes[-1] /= sigma2
    spatial = np.linalg.inv(scaled) / np.outer(sizes, sizes)
    cross = -np.outer(pull, spatial[0])
    beta = sigma2 * inverse_root @ inverse_root.T + np.outer(pull, pull) * spatial[0, 0]
    return np.block([[beta, cross], [cross.T, spatial]])
