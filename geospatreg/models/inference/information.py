"""The traces in the expected information of rho, lambda and sigma2.

With B1 = W1 A1^-1, B2 = W2 A2^-1, and C = A2 B1 A2^-1 for the way that the lag acts on the
innovations, they are (Doreian 1982, eq. 14, whose B1 is our C; his C is another):

    rho, rho:        tr(B1^2) + tr(C'C)      rho, ln sigma2:        tr(B1)
    lambda, lambda:  tr(B2^2) + tr(B2'B2)    lambda, ln sigma2:     tr(B2)
    rho, lambda:     tr(B2 C) + tr(B2'C)     ln sigma2, ln sigma2:  n / 2

His matrix D for the last pair needs the transpose of W1. For CAR, lambda's entries are
tr(B2^2) / 2 and tr(B2) / 2. With case weights V, each W stands for V^1/2 W V^-1/2.
"""

import numpy as np

from geospatreg.linalg import traces
from geospatreg.linalg.operator import Operator
from geospatreg.linalg.traces import Ratio, Trace
from geospatreg.models.estimators.estimate import Estimate, Parameter
from geospatreg.models.inference.covariance import conditioning

# The quick traces are good to 1e-5. Below this eigenvalue, inversion magnifies that past 1e-4.
_ILL_CONDITIONED = 0.12


def spatial_information(estimate: Estimate, signal: np.ndarray) -> tuple[np.ndarray, bool]:
    """The information of the spatial parameters and ln sigma2, and whether it is exact.

    beta has been eliminated, and `signal` is what the covariates add.
    """
    quick = _Traces(estimate, precise=False)
    information = quick.matrix() + signal
    # On a dense map, only the product of B1 and B2 comes from a difference.
    uses_differences = len(estimate.spatial) > 1 or not estimate.spatial[0].term.filter.is_dense
    if quick.exact and uses_differences and conditioning(information) < _ILL_CONDITIONED:
        precise = _Traces(estimate, precise=True)
        better = precise.matrix() + signal
        if precise.exact:
            information = better
    return information, quick.exact


def on_innovations(estimate: Estimate, parameter: Parameter) -> Ratio:
    """C for a rho, and B2 for a lambda. Filters with the same weights commute, so then C = B1."""
    w, a1, a2 = (
        parameter.term.scaled,
        estimate.scaled(estimate.rhos),
        estimate.scaled(estimate.lambdas),
    )
    if parameter in estimate.lambdas:
        return Ratio((w.w,), (a2,))
    if not a2.parts or all(other is w for other, _ in (*a1.parts, *a2.parts)):
        return Ratio((w.w,), (a1,))
    return Ratio((a2.matrix, w.w), (a2, a1))


class _Traces:
    """The table above. If `precise`, it takes no differences, at several times the cost."""

    def __init__(self, estimate: Estimate, precise: bool) -> None:
        self._estimate, self._precise, self.exact = estimate, precise, True

    def matrix(self) -> np.ndarray:
        estimate, size = self._estimate, len(self._estimate.spatial)
        upper = np.zeros((size + 1, size + 1))
        upper[size, size] = estimate.design.problem.n / 2
        for i, parameter in enumerate(estimate.spatial):
            trace, of_square = parameter.term.filter.traces(parameter.value)
            if self._precise:
                of_square = self._product(parameter, parameter)
            if estimate.design.model.process.has_innovations:
                upper[i, size], upper[i, i] = trace, of_square + self._gram(parameter)
            else:
                upper[i, size], upper[i, i] = trace / 2, of_square / 2
        if size == 2:
            upper[0, 1] = self._between(*estimate.spatial)
        return upper + np.triu(upper, 1).T

    def _value(self, trace: Trace) -> float:
        self.exact &= trace.exact
        return trace.value

    def _gram(self, parameter: Parameter) -> float:
        """tr(C'C) or tr(B2'B2)."""
        c = on_innovations(self._estimate, parameter)
        if self._precise or len(c.below) > 1:
            return self._value(traces.inner(c, c))
        return self._value(traces.gram(parameter.term.scaled, parameter.value))

    def _product(self, left: Parameter, right: Parameter) -> float:
        """tr(W_left W_right A_right^-1 A_left^-1). For lambda and rho, that is tr(B2 C)."""
        filters = tuple(Operator.of(p.term.filter, p.value) for p in (left, right))
        rest = Ratio((right.term.filter.w,), filters)
        return self._value(traces.inner(Ratio((left.term.filter.w.T.tocsr(),)), rest))

    def _between(self, rho: Parameter, lam: Parameter) -> float:
        """tr(B2 C) + tr(B2'C)."""
        spatial, gap = rho.term.filter, rho.value - lam.value
        crossed = self._value(
            traces.inner(on_innovations(self._estimate, lam), on_innovations(self._estimate, rho))
        )
        if (
            spatial is lam.term.filter
            and not self._precise
            and abs(gap) > 0.01 * spatial.room(rho.value)
        ):
            # B1 - B2 = (rho - lambda) B1 B2, since they commute.
            return (spatial.traces(rho.value)[0] - spatial.traces(lam.value)[0]) / gap + crossed
        return self._product(lam, rho) + crossed
