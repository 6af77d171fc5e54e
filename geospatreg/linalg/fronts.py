"""The plan of a multifrontal Cholesky factorization (Duff and Reid 1983), in batches.

The elimination tree is cut into levels by the size of its subtrees, and a connected part of one
level is a piece. A piece's front is a dense matrix on its own rows and on the later rows that they
touch, its border. Fronts of about one size are padded to the same size and form a batch, so that
numpy works on thousands at once.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from geospatreg.linalg.factor import subtree_sizes

# Subtrees of the first level have up to this many rows, and each level's are this much larger.
_LEAF, _GROWTH = 12, 4.0
# The fronts of a batch differ in size by at most this factor, and have about this many entries.
_SPREAD, _BATCH_ENTRIES = 1.4, 300_000
# A flat map's fronts have about 200 entries for each row. A long, thin one's would have far more.
_MOST_ENTRIES_PER_ROW = 1_500


@dataclass(frozen=True, eq=False)
class Batch:
    """Fronts with `own` rows each, which take the `slots`, and their `borders` (fronts, rows).

    They lie at `entries` in the array of their level. Their parents are on `parent_level`, where
    row i of a border begins at `row_starts[i]`, and column j is `columns[j]` further on.
    """

    own: int
    slots: slice
    borders: np.ndarray
    entries: slice
    parent_level: int
    row_starts: np.ndarray
    columns: np.ndarray

    def fronts(self, level: np.ndarray) -> np.ndarray:
        """Its part of a level's array, as (fronts, rows, rows)."""
        size = self.own + self.borders.shape[1]
        return level[self.entries].reshape(-1, size, size)

    def in_parents(self) -> np.ndarray:
        """Where each entry between two border rows lies in the array of the parents' level."""
        return self.row_starts[:, :, None] + self.columns[:, None, :]


@dataclass(frozen=True, eq=False)
class Level:
    """Some `batches` in one array of `size` entries. The matrix's `links` go to its `places`."""

    batches: list[Batch]
    size: int
    links: np.ndarray
    places: np.ndarray


@dataclass(frozen=True, eq=False)
class Fronts:
    """The `levels`, and each row's `slot` among all the padded ones. One more slot is spare."""

    levels: list[Level]
    slot: np.ndarray
    slots: int


def plan_fronts(matrix: sparse.csr_array, parent: np.ndarray) -> Fronts | None:
    """For a symmetric matrix in a good order, with its elimination tree. None if too costly."""
    piece, level, above = _pieces(parent)
    borders = _borders(matrix, piece, level, above)
    own, border = np.bincount(piece), np.diff(borders.indptr)
    if np.sum((own + border) ** 2.0) > _MOST_ENTRIES_PER_ROW * len(piece):
        return None
    parent_level = np.r_[level, -1][above]
    members = _batches(own, border, level, parent_level)

    # Each piece's padded sizes, its first slot, and where its front begins in its level's array.
    padded, width, first_slot, start = np.zeros((4, len(own)), np.int64)
    slots, sizes = 0, np.zeros(level.max() + 1, np.int64)
    for some in members:
        rows, steps, here = own[some].max(), np.arange(len(some)), level[some[0]]
        size = rows + border[some].max()
        padded[some], width[some] = rows, size
        first_slot[some], start[some] = slots + rows * steps, sizes[here] + size**2 * steps
        slots, sizes[here] = slots + rows * len(some), sizes[here] + size**2 * len(some)
    by_piece, rank = piece.argsort(kind="stable"), np.empty(len(piece), np.int64)
    rank[by_piece] = np.arange(len(piece)) - np.repeat(np.cumsum(own) - own, own)
    slot, holder = first_slot[piece] + rank, np.repeat(np.arange(len(own)), border)
    keys = holder * len(piece) + borders.indices

    def position(pieces: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Of each row in the front of a piece that has it, as its own or in its border."""
        found, far = rank[rows], piece[rows] != pieces
        pieces, rows = pieces[far], rows[far]
        in_border = keys.searchsorted(pieces * len(piece) + rows) - borders.indptr[pieces]
        found[far] = padded[pieces] + in_border
        return found

    # The last value of each is for the padding, whose entries are zero and may go anywhere.
    border_slots = np.r_[slot[borders.indices], slots]
    in_parent = np.r_[position(above[holder], borders.indices), 0]
    batches: list[list[Batch]] = [[] for _ in sizes]
    for some in members:
        head, up, steps = some[0], above[some, None], np.arange(border[some].max())
        cells = np.where(steps < border[some, None], borders.indptr[some, None] + steps, -1)
        batches[level[head]].append(
            Batch(
                own=int(padded[head]),
                slots=slice(first_slot[head], first_slot[head] + padded[head] * len(some)),
                borders=border_slots[cells],
                entries=slice(start[head], start[head] + width[head] ** 2 * len(some)),
                parent_level=int(parent_level[head]),
                row_starts=start[up] + width[up] * in_parent[cells],
                columns=in_parent[cells],
            )
        )

    # A link goes to the front of its earlier row, below the diagonal.
    entries = matrix.tocoo()
    links = np.flatnonzero(entries.row < entries.col)
    early, late = entries.row[links], entries.col[links]
    home = piece[early]
    places = start[home] + width[home] * position(home, late) + rank[early]
    on_level = [level[home] == here for here in range(len(sizes))]
    levels = [
        Level(some, int(size), links[is_here], places[is_here])
        for some, size, is_here in zip(batches, sizes, on_level, strict=True)
    ]
    return Fronts(levels, slot, int(slots))


def _pieces(parent: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's piece, and each piece's level and parent, which is -1 for a root."""
    growths = np.log(np.maximum(subtree_sizes(parent) / _LEAF, 1)) / np.log(_GROWTH)
    level, rows = np.ceil(growths).astype(np.int64), np.arange(len(parent))
    top = np.where(np.r_[level, -1][parent] == level, parent, rows)
    while (top != top[top]).any():
        top = top[top]
    tops = np.flatnonzero(top == rows)
    piece = tops.searchsorted(top)
    return piece, level[tops], np.r_[piece, -1][parent[tops]]


def _borders(
    matrix: sparse.csr_array, piece: np.ndarray, level: np.ndarray, above: np.ndarray
) -> sparse.csr_array:
    """For each piece, the rows of higher levels that it or the pieces below it are linked to."""
    n, entries = len(piece), matrix.tocoo()
    pieces, rows, found = piece[entries.row], entries.col, []
    for here in range(level.max() + 1):
        is_outside = level[piece[rows]] > level[pieces]
        pieces, rows = pieces[is_outside], rows[is_outside]
        is_here = level[pieces] == here
        keys = np.sort(pieces[is_here] * n + rows[is_here])
        found.append(keys[np.diff(keys, prepend=-1) != 0])
        pieces = np.r_[pieces[~is_here], above[found[-1] // n]]
        rows = np.r_[rows[~is_here], found[-1] % n]
    keys = np.sort(np.concatenate(found))
    starts = (keys // n).searchsorted(np.arange(len(level) + 1))
    return sparse.csr_array((np.ones(len(keys), bool), keys % n, starts), (len(level), n))


def _batches(
    own: np.ndarray, border: np.ndarray, level: np.ndarray, parent_level: np.ndarray
) -> list[np.ndarray]:
    """The pieces of each batch, level by level."""
    grades = [np.ceil(np.log(size + 4) / np.log(_SPREAD)) for size in (own, border)]
    kinds = np.array([*grades, parent_level, level])
    order = np.lexsort([border, *kinds])
    alike = np.split(order, 1 + np.flatnonzero(np.diff(kinds[:, order]).any(axis=0)))
    batches = []
    for some in alike:
        most = max(_BATCH_ENTRIES // (own[some].max() + border[some].max()) ** 2, 1)
        batches += [some[start : start + most] for start in range(0, len(some), most)]
    return batches
