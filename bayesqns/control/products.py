"""Many products of a few matrices, with every part that they share computed once."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

# Pads the end of a word that is shorter than the others.
NOTHING = -1


class _Level(NamedTuple):
    """The next list of matrices: `later` times `earlier`, followed by those that are `kept` as they are."""

    earlier: np.ndarray
    later: np.ndarray
    kept: np.ndarray


class Products(NamedTuple):
    """A recipe for the products that some words spell. A word lists its factors by number, in the order that they act.

    Neighbours are multiplied pairwise, each distinct pair once, so a periodic word costs the logarithm of its length.
    """

    levels: tuple[_Level, ...]
    results: np.ndarray

    @classmethod
    def of(cls, words: np.ndarray) -> "Products":
        """For words [word, place] of at least one factor each."""
        levels = []
        while (words[:, 1:] != NOTHING).any():
            words = np.pad(words, ((0, 0), (0, words.shape[1] % 2)), constant_values=NOTHING)
            first, second = words[:, ::2], words[:, 1::2]
            is_pair = second != NOTHING
            is_single = (first != NOTHING) & ~is_pair
            base = int(words.max()) + 1
            pairs, pair_of = np.unique(first[is_pair] * base + second[is_pair], return_inverse=True)
            singles, single_of = np.unique(first[is_single], return_inverse=True)
            levels.append(_Level(pairs // base, pairs % base, singles))
            words = np.full(first.shape, NOTHING)
            words[is_pair] = pair_of
            words[is_single] = len(pairs) + single_of
        return cls(tuple(levels), words[:, 0])

    def then(self, words: np.ndarray) -> "Products":
        """For words whose factors are the results of this recipe."""
        further = Products.of(np.where(words == NOTHING, NOTHING, self.results[words]))
        return Products(self.levels + further.levels, further.results)

    @property
    def multiplications(self) -> int:
        """How many it takes."""
        return sum(len(level.later) for level in self.levels)

    def __call__(self, factors: Any, xp: Any, multiply: Callable[[Any, Any], Any] | None = None) -> Any:
        """The products [word, ...] of factors [factor, ...]. `multiply(later, earlier)` takes the place of `@`."""
        for level in self.levels:
            products = (multiply or xp.matmul)(factors[level.later], factors[level.earlier])
            factors = xp.concatenate([products, factors[level.kept]]) if len(level.kept) else products
        return factors[self.results]


def padded(words: list[Any]) -> np.ndarray:
    """Words of any lengths as one array."""
    table = np.full((len(words), max(map(len, words))), NOTHING)
    for row, word in zip(table, words):
        row[: len(word)] = word
    return table


def distinct_rows(table: np.ndarray, bits: int = 36) -> tuple[np.ndarray, np.ndarray]:
    """The rows that differ within their leading binary digits, and which of those each row is."""
    mantissas, exponents = np.frexp(table)
    rounded = np.ldexp(np.round(mantissas * 2.0**bits), exponents - bits) + 0.0
    order = np.lexsort(rounded.T)
    is_new = np.r_[True, (np.diff(rounded[order], axis=0) != 0).any(axis=1)]
    which = np.empty(len(table), int)
    which[order] = np.cumsum(is_new) - 1
    return table[order[is_new]], which
