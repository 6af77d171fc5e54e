"""A spatial parameter and its weights."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from geospatreg.errors import DataError
from geospatreg.linalg.filter import SpatialFilter
from geospatreg.weights.links import Links


@dataclass(frozen=True, eq=False)
class SpatialTerm:
    """`name` is the parameter's. `links` are the `given` weights, cut to the rows that are used.

    Terms with the same weights share one `filter`, which keeps the determinants found so far.
    """

    name: str
    given: Links
    links: Links
    filter: SpatialFilter
    # V^1/2 W V^-1/2, which is how W acts once rows are multiplied by the root of their case weight.
    scaled: SpatialFilter

    @classmethod
    def of(
        cls,
        name: str,
        given: Links,
        ids: pd.Index,
        case_weights: np.ndarray | None,
        others: list["SpatialTerm"],
    ) -> "SpatialTerm":
        """The term for some rows, sharing the work of any of `others` that has its weights."""
        known = (term.links for term in others if term.given is given)
        links = next(known, None) or given.subset(ids)
        if not links.raw.nnz:
            raise DataError(
                "No two areas are neighbors. Use wider weights, or close gaps with a tolerance."
            )
        for term in others:
            if term.links.same_values(links):
                return cls(name, given, term.links, term.filter, term.scaled)
        spatial = SpatialFilter(links.matrix)
        if case_weights is None:
            return cls(name, given, links, spatial, spatial)
        return cls(name, given, links, spatial, SpatialFilter(rescaled(links.matrix, case_weights)))


def only_rows(w: Links, ids: pd.Index) -> Links:
    """The weights in which only these areas have a lag. Each keeps all of its neighbors."""
    kept = w.ids.isin(ids)
    if kept.all():
        return w
    return replace(w, raw=sparse.csr_array(sparse.diags_array(kept * 1.0) @ w.raw))


def likeness(matrices: Sequence[sparse.csr_array]) -> np.ndarray:
    """The cosines between some matrices, taken as long vectors."""
    products = np.array([[a.multiply(b).sum() for b in matrices] for a in matrices])
    return products / np.sqrt(np.outer(products.diagonal(), products.diagonal()))


def refuse_repeated(terms: Sequence[SpatialTerm]) -> None:
    """Weights that are multiples or sums of each other leave their parameters unknown."""
    if len(terms) < 2:
        return
    values, vectors = np.linalg.eigh(likeness([term.links.matrix for term in terms]))
    if values[0] < 1e-8:
        names = [t.name for t, part in zip(terms, vectors[:, 0], strict=True) if abs(part) > 1e-3]
        raise DataError(
            f"{' and '.join(names)} cannot be told apart, because their weights are too alike: "
            "one repeats the rest. Leave one out."
        )


def rescaled(w: sparse.csr_array, weights: np.ndarray) -> sparse.csr_array:
    """V^1/2 W V^-1/2, for V = diag(weights)."""
    root = np.sqrt(weights)
    return sparse.csr_array(sparse.diags_array(root) @ w @ sparse.diags_array(1 / root))


def unburdened(terms: list[SpatialTerm]) -> list[SpatialTerm]:
    """The terms with no geometry, and nothing yet computed about their weights."""
    links = {term.links: replace(term.links, footprint=None) for term in terms}
    fresh = {f: SpatialFilter(f.w) for term in terms for f in (term.filter, term.scaled)}
    return [
        SpatialTerm(t.name, links[t.links], links[t.links], fresh[t.filter], fresh[t.scaled])
        for t in terms
    ]
