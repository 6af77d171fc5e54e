"""Seeded permutations, whose result does not depend on the number of threads."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from geospatreg._messages import check_option, check_whole
from geospatreg._progress import progress
from geospatreg._threads import thread_map
from geospatreg._types import Json, Real
from geospatreg.autocorrelation.result import tail_p
from geospatreg.errors import TooLargeError

ALTERNATIVES = ("two-sided", "greater", "less")
# Each block of permutations has a generator of its own, so any thread can take it.
_BLOCK = 64
_MOST_PERMUTATIONS = 10_000_000
_MOST_STEPS = 2e11


def as_seed(seed: int | None) -> int:
    """The seed itself, or a fresh one for None, so that a result can always record it."""
    if seed is None:
        return int(np.random.default_rng().integers(2**31))
    check_whole("seed", seed, 0)
    return int(seed)


@dataclass(frozen=True)
class Inference:
    """The options that every test takes. A local test that `may_go_on` can draw more."""

    alternative: str
    permutations: int
    seed: int
    may_go_on: bool = False

    @classmethod
    def of(cls, alternative: str, permutations: int, seed: int | None) -> "Inference":
        """Check the options."""
        check_option("alternative", alternative, ALTERNATIVES)
        check_whole("permutations", permutations, 0)
        if permutations > _MOST_PERMUTATIONS:
            raise TooLargeError(f"The limit is {_MOST_PERMUTATIONS:,} permutations. Ask for fewer.")
        return cls(alternative, int(permutations), as_seed(seed))

    def check_work(self, pairs: float, most: float = _MOST_STEPS) -> None:
        """Refuse permutations that would not finish in reasonable time."""
        if pairs * self.permutations > most:
            raise TooLargeError(
                f"{self.permutations:,} permutations of {pairs:,.0f} pairs are past the limit of "
                f"{most:.0e} steps. Ask for at most {int(most / pairs):,}, or for 0 to use the "
                "exact moments alone."
            )

    def draws(
        self, statistic: Callable[[np.ndarray], np.ndarray], values: np.ndarray, size: int
    ) -> np.ndarray:
        """The statistic of each permutation. It takes a batch (b, n), and handles `size` pairs."""
        self.check_work(size)
        batch = int(np.clip(200_000 // max(size, len(values)), 1, _BLOCK))

        def block(start: int) -> np.ndarray:
            rng, found = np.random.default_rng([self.seed, start]), []
            total = min(_BLOCK, self.permutations - start)
            for done in range(0, total, batch):
                rows = np.tile(values, (min(batch, total - done), 1))
                found.append(statistic(rng.permuted(rows, axis=1, out=rows)))
            advance(total)
            return np.concatenate(found)

        with progress("Permuting", self.permutations) as advance:
            starts = range(0, self.permutations, _BLOCK)
            blocks = thread_map(block, starts, most=8 if size > 2000 else 1)
        return np.concatenate(blocks) if blocks else np.zeros(0)

    def p(self, observed: Real, draws: np.ndarray) -> Any:
        """The p-value of a statistic that grows with clustering. Ties count, and it is never 0.

        One tail is (1 + draws at least as extreme) / (1 + draws) (Hope 1968).
        """
        if not self.permutations:
            return None
        tie = 1e-11 * np.maximum(np.abs(draws).max(axis=0), np.abs(observed))
        upper, lower = (draws >= observed - tie).sum(axis=0), (draws <= observed + tie).sum(axis=0)
        p = tail_p((upper + 1) / (len(draws) + 1), (lower + 1) / (len(draws) + 1), self.alternative)
        return float(p) if np.ndim(p) == 0 else p

    def test(
        self, statistic: Callable[[np.ndarray], np.ndarray], values: np.ndarray, size: int
    ) -> Any:
        """The permutation p-value of a statistic, or None if there are no permutations."""
        return self.p(statistic(values[None])[0], self.draws(statistic, values, size))

    def fields(self) -> Json:
        """These options as fields of a result."""
        seed = self.seed if self.permutations else None
        return {"alternative": self.alternative, "permutations": self.permutations, "seed": seed}


def folded(matrix: sparse.csr_array) -> sparse.csr_array:
    """Half the entries, with the same quadratic form."""
    return sparse.csr_array(sparse.triu(matrix + matrix.T))


def quadratic(matrix: sparse.csr_array, rows: np.ndarray) -> np.ndarray:
    """z'Mz for each row z of a batch."""
    return np.einsum("ij,ji->i", rows, matrix @ rows.T)
