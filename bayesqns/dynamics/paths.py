"""The histories that the exact method sums over, and their amplitudes.

A pulse that only permutes the z basis (a pi pulse in the plane, a z rotation) does not branch a history. The other
pulses cut the time into *stretches*. A path is a forward and a backward z state at the start of each stretch.
"""

import functools
from dataclasses import dataclass

import numpy as np

from bayesqns.control.pauli import PauliBasis
from bayesqns.control.sequence import Sequence, running_product
from bayesqns.control.trace import Trace


@functools.cache
def z_words(basis: PauliBasis) -> tuple[np.ndarray, np.ndarray]:
    """The Pauli words made of z and the identity alone, the identity left out, and their eigenvalues [state, word]."""
    words = np.array([u for u, word in enumerate(basis.words) if u and set(word) <= {"i", "z"}])
    return words, np.einsum("wss->sw", basis.matrices[words]).real.astype(np.int64)


@dataclass(frozen=True, eq=False)
class Stretches:
    """A sequence of instantaneous pulses, cut at those that branch.

    Attributes:
        edges, stretch: The intervals between pulses, and the stretch that each belongs to.
        carried: For each interval, the unitary since the start of its stretch.
        links: The unitary before the first stretch, from the start of each to that of the next, and on to the end.
    """

    basis: PauliBasis
    edges: np.ndarray
    stretch: np.ndarray
    carried: np.ndarray
    links: np.ndarray

    @classmethod
    def of(cls, sequence: Sequence) -> "Stretches":
        """Cut a sequence. Pulses at the same instant count as one, and those at the very ends as none."""
        bounds = np.r_[0.0, sequence.centres.clip(0, 1), 1.0]
        lasting = np.flatnonzero(np.diff(bounds) > 1e-12)
        products = running_product(sequence.unitaries)
        so_far = products[lasting]
        steps = np.abs(so_far[1:] @ _dagger(so_far[:-1]))
        branches = (np.minimum(steps, np.abs(1 - steps)) > 1e-7).any(axis=(1, 2))
        stretch = np.r_[0, np.cumsum(branches)]
        starts = so_far[np.flatnonzero(np.r_[True, branches])]
        links = np.concatenate([starts, products[-1:]]) @ _dagger(np.concatenate([products[:1], starts]))
        edges = np.r_[0.0, bounds[lasting[1:]], 1.0]
        return cls(sequence.basis, edges, stretch, so_far @ _dagger(starts[stretch]), links)

    def __len__(self) -> int:
        return len(self.links) - 1

    def switching(self, operator: np.ndarray) -> Trace:
        """A diagonal operator as each stretch's start sees it, with one component for each stretch and z word."""
        words, eigenvalues = z_words(self.basis)
        levels = np.einsum("nab,a->nb", np.abs(self.carried) ** 2, eigenvalues @ operator[words])
        values = np.zeros((len(self.stretch), len(self), len(words)))
        values[np.arange(len(self.stretch)), self.stretch] = (levels @ eigenvalues / self.basis.dimension).round(12)
        return Trace(self.edges, values.reshape(len(self.stretch), 1, -1))

    def amplitudes(self, states: np.ndarray, observables: np.ndarray, relaxes: bool) -> np.ndarray:
        """[row, path], in the order of `Paths`."""
        d, rows = self.basis.dimension, len(states)
        links = [np.kron(link, link.conj()) for link in self.links]
        final = self.basis.matrix(observables).swapaxes(1, 2).reshape(rows, -1) @ links[-1]

        def onwards(start: np.ndarray, first: int) -> np.ndarray:
            """All paths that begin with `start`, a matrix in the frame of the stretch before `first`."""
            if first == len(self):
                return (start * final).sum(axis=1, keepdims=True)
            amplitude = start @ links[first].T
            for link in links[first + 1 : -1]:
                amplitude = (amplitude.reshape(rows, -1, d * d, 1) * link.T).reshape(rows, -1)
            return (amplitude.reshape(rows, -1, d * d) * final[:, None]).reshape(rows, -1)

        parts = [onwards(self.basis.matrix(states).reshape(rows, -1) / d, 0)]
        # Relaxation feeds in as much as the state's trace, which is zero for most columns of a transfer matrix.
        traces = states[:, 0]
        for first in range(1, len(self) + 1) if relaxes else ():
            parts += [onwards(np.outer(traces, [0.5, 0, 0, sign / 2]), first) for sign in (1, -1)]
        return np.hstack(parts)


@dataclass(frozen=True, eq=False)
class Paths:
    """The distinct paths through a number of stretches. Those that always have the same weight are taken once.

    Relaxation (of one qubit) removes amplitude from every path, and feeds in the identity and sigma_z at the end of
    each stretch g, where new paths begin: their `source` is 2 g + 1 and 2 g + 2, and that of the others is 0.

    Attributes:
        differences, sums: [path, (stretch, word)]: the forward eigenvalue minus, and plus, the backward one.
        decay: [path, stretch]: the multiple of 1 / T1 at which the path decays.
        index, conjugate: For each raw path, its distinct one, and whether it has the opposite phase.
    """

    differences: np.ndarray
    sums: np.ndarray
    decay: np.ndarray
    source: np.ndarray
    index: np.ndarray
    conjugate: np.ndarray

    def merge(self, amplitudes: np.ndarray) -> np.ndarray:
        """Amplitudes of the raw paths, summed into those of the distinct ones."""
        merged = np.zeros((len(self.source), len(amplitudes)), complex)
        np.add.at(merged, self.index, np.where(self.conjugate, amplitudes.conj(), amplitudes).T)
        return merged.T


@functools.lru_cache(maxsize=16)
def paths(basis: PauliBasis, stretches: int, quantum: bool, relaxes: bool) -> Paths:
    """List the paths."""
    d, (_, eigenvalues) = basis.dimension, z_words(basis)
    # The last label stands for a path that has not begun.
    forward, backward = np.divmod(np.arange(d * d), d)
    difference, total = (
        np.vstack([eigenvalues[forward] + sign * eigenvalues[backward], np.zeros(d - 1)]).astype(np.int8)
        for sign in (-1, 1)
    )
    labels, sources = [], []
    for source, first in enumerate([0, *(np.repeat(np.arange(1, stretches + 1), 2) if relaxes else ())]):
        count = (d * d) ** (stretches - first)
        begun = np.indices((d * d,) * (stretches - first), dtype=np.int8).reshape(stretches - first, count).T
        labels.append(np.hstack([np.full((count, first), d * d, np.int8), begun]))
        sources.append(np.full(count, source))
    label, origin = np.vstack(labels), np.concatenate(sources)
    differences, sums = difference[label].reshape(len(label), -1), total[label].reshape(len(label), -1)

    # Two paths weigh the same if they agree on a generic bath. Random whole numbers stand in for one.
    random = np.random.default_rng(0)
    size = differences.shape[1]
    linear = differences @ random.integers(1, 2**40, size)
    bath = random.integers(1, 2**40, (size, size)) * ordered_pairs(stretches, d - 1)
    bilinear = ((differences @ bath) * sums).sum(axis=1) * quantum
    sign = np.where(linear < 0, -1, 1)
    keys = sign * (linear + bilinear) * 64 + origin
    _, chosen, index = np.unique(keys, return_index=True, return_inverse=True)
    decay = np.r_[np.where(forward == backward, 1.0, 0.5), 0.0][label[chosen]]
    return Paths(differences[chosen], sums[chosen], decay, origin[chosen], index, sign != sign[chosen][index])


def ordered_pairs(stretches: int, words: int) -> np.ndarray:
    """[u, v] is true where the stretch of u is not before that of v."""
    return np.kron(np.tri(stretches), np.ones((words, words))).astype(bool)


def _dagger(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)
