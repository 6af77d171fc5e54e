"""A spatial parameter and its weights."""

from dataclasses import dataclass, replace

import pandas as pd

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

    @classmethod
    def of(
        cls, name: str, given: Links, ids: pd.Index, others: list["SpatialTerm"]
    ) -> "SpatialTerm":
        """The term for some rows, sharing the work of any of `others` that has its weights."""
        links = next((term.links for term in others if term.given is given), None) or given.subset(
            ids
        )
        if not links.raw.nnz:
            raise DataError(
                "No two areas are neighbors. Use wider weights, or close gaps with a tolerance."
            )
        for term in others:
            if term.links.same_values(links):
                return cls(name, given, term.links, term.filter)
        return cls(name, given, links, SpatialFilter(links.matrix))


def unburdened(terms: list[SpatialTerm]) -> list[SpatialTerm]:
    """The terms with no geometry, and nothing yet computed about their weights."""
    links = {id(term.filter): replace(term.links, footprint=None) for term in terms}
    filters = {id(term.filter): SpatialFilter(term.filter.w) for term in terms}
    keys = [id(term.filter) for term in terms]
    return [
        replace(term, given=links[key], links=links[key], filter=filters[key])
        for term, key in zip(terms, keys, strict=True)
    ]
