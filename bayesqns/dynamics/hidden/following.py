"""The remainder of the fast noise as each hidden state sees it.

Slow noise tilts a drive and changes its rate, and so moves the frequencies at which it feels the fast noise. The
control matrix Y of each state is integrated over short cells of time, and

    I[u, v] = sum over i >= j of Y[i, u] c[i - j] Y[j, v],

with c the remainder's covariance on the cells. What that differs by from the ideal pulses' I is added to their K.
"""

from typing import Any

import equinox as eqx
import numpy as np

from bayesqns.control.pauli import PauliBasis
from bayesqns.control.slices import Slices
from bayesqns.control.toggling import CONTROL
from bayesqns.dynamics.hidden.fast import FREE_EVOLUTION, Shares
from bayesqns.dynamics.hidden.program import Control
from bayesqns.dynamics.hidden.roles import Roles
from bayesqns.dynamics.ledger import Ledger
from bayesqns.dynamics.slicewise import classical_generator, toggled_means

_RADIANS_PER_CELL = 0.4
# The most cells for a drive that is on for over a quarter of the time, and for a train, whose filter changes less.
_LEAST_CELLS, _MOST_CELLS, _MOST_TRAIN_CELLS = 32, 4096, 1200


def cell_length(control: Control, roles: Roles, hamiltonian: np.ndarray) -> float | None:
    """In seconds, from a few values so that controls share their lags. None if it would take too many cells."""
    sequence, time = control
    if sequence.basis.qubits > 1 or not roles.shared:
        return None
    turning_for = control.pulse_time if set(roles.pools) <= {"z", CONTROL} else time
    radians = np.linalg.norm(sequence.rotations, axis=1).sum() * sequence.shape.peak
    radians += 2 * np.abs(hamiltonian).sum() * turning_for
    wanted = time / max(radians / _RADIANS_PER_CELL, _LEAST_CELLS)
    length = 2.0 ** (np.floor(2 * np.log2(wanted)) / 2)
    return length if time / length <= (_MOST_CELLS if control.pulse_time > time / 4 else _MOST_TRAIN_CELLS) else None


class Following(eqx.Module):
    """Arrays are [slice, control, ...] or [control, ...], padded to the longest control.

    Attributes:
        ends: [cell + 1, control]: how many slices lie before each edge of the cells.
        slots: [control, pool, cell + 1]: those of the integral for free evolution over each number of cells.
    """

    rotations: np.ndarray
    durations: np.ndarray
    ends: np.ndarray
    slots: np.ndarray
    lengths: np.ndarray
    hamiltonian: np.ndarray

    @classmethod
    def of(cls, ledger: Ledger, roles: Roles, controls: list[Control], hamiltonian: np.ndarray) -> "Following":
        """For controls that have a `cell_length`."""
        lengths = np.array([cell_length(control, roles, hamiltonian) for control in controls], float)
        counts = np.array([control.time for control in controls]) / lengths
        cuts = [Slices.of(control.sequence, count, 2 * _RADIANS_PER_CELL) for control, count in zip(controls, counts)]
        cells, most = int(np.ceil(counts.max())), max(len(cut.lengths) for cut in cuts)
        rotations, durations = np.zeros((most, len(cuts), len(hamiltonian))), np.zeros((most, len(cuts)))
        for c, cut in enumerate(cuts):
            rotations[: len(cut.lengths), c] = cut.rotations
            durations[: len(cut.lengths), c] = cut.lengths * controls[c].time
        ends = np.array([np.searchsorted(cut.cells(count), np.arange(cells + 1)) for cut, count in zip(cuts, counts)])

        slots = np.zeros((len(controls), len(roles.pools), cells + 1), int)
        for length in np.unique(lengths):
            needed = int(np.ceil(counts[lengths == length].max())) + 1
            own = ledger.reserve(len(roles.pools), needed)
            slots[lengths == length] = own[:, np.arange(cells + 1).clip(max=needed - 1)]
            for component in roles.shared:
                pool = roles.pools.index(ledger.model.noise[component].couples)
                lags = length * np.arange(needed)
                ledger.request((component, 0), FREE_EVOLUTION, lags, np.ones((1, 1)), own[pool, :, None])
        return cls(rotations, durations, ends.T, slots, lengths, hamiltonian)

    def __getitem__(self, c: int) -> "Following":
        """For one of its controls."""
        cells = int((np.diff(self.ends[:, c]) > 0).sum())
        slices, one = slice(self.ends[-1, c]), [c]
        arrays = self.rotations[slices, one], self.durations[slices, one], self.ends[: cells + 1, one]
        return Following(*arrays, self.slots[one, :, : cells + 1], self.lengths[one], self.hamiltonian)

    def __call__(
        self, integrals: Any, shares: Shares, roles: Roles, basis: PauliBasis, drifts: Any, errors: Any, xp: Any
    ) -> tuple[Any, Any]:
        """The white levels [control, state, pool] and the remainder's K [control, state, a, b].

        `drifts` [control, state, u] is the static Hamiltonian, and `errors` [control, state] the control's error.
        """
        ideal = np.ones((len(self.lengths), 1))
        drifts = xp.concatenate([ideal[..., None] * self.hamiltonian, drifts], axis=1)
        drives = self.rotations[:, :, None] / 2
        durations = self.durations[:, :, None, None]
        means, _ = toggled_means(
            drives * xp.concatenate([ideal, 1 + errors], axis=1)[..., None] + durations * drifts, basis, xp
        )
        levels, change = [], 0.0
        for pool, text in enumerate(roles.pools):
            operator = drives if text == CONTROL else durations * basis.operator(text)
            filters = self._in_cells((operator[..., 1:, None] * means).sum(axis=-2), xp)
            remainder = self._ordered(filters, self._covariances(integrals, shares, pool, xp), xp)
            remainder = remainder[:, 1:] - remainder[:, :1]
            per_white = (filters @ filters.swapaxes(-1, -2))[:, 1:] / (2 * self.lengths[:, None, None, None])
            # Each state gets the white level that keeps its own decay exponent.
            gain = xp.trace(remainder, axis1=2, axis2=3) / (xp.trace(per_white, axis1=2, axis2=3) + 1e-100)
            gain = xp.maximum(gain, -shares.white[:, [pool]])
            levels.append(shares.white[:, [pool]] + gain)
            change = change + remainder - gain[..., None, None] * per_white
        padding = ((0, 0), (0, 0), (1, 0), (1, 0))
        return xp.stack(levels, axis=-1), shares.remainder[:, None] + xp.pad(
            classical_generator(change, basis, xp), padding
        )

    def _in_cells(self, by_slice: Any, xp: Any) -> Any:
        """From [slice, control, state, u] to [control, state, u, cell]."""
        running = xp.concatenate([0 * by_slice[:1], xp.cumsum(by_slice, axis=0)])
        return xp.moveaxis(xp.diff(running[self.ends, np.arange(len(self.lengths))], axis=0), 0, -1)

    def _covariances(self, integrals: Any, shares: Shares, pool: int, xp: Any) -> Any:
        """[control, lag]: of the remainder, with lag 0 counted half."""
        twice, lengths = integrals[self.slots[:, pool]], self.lengths[:, None]
        lags = np.arange(twice.shape[1] - 1)
        means = xp.concatenate([2 * twice[:, 1:2], xp.diff(twice, 2, axis=1)], axis=1) / lengths**2
        means = means - shares.static[:, [pool]] - shares.white[:, [pool]] / lengths * (lags == 0)
        # Taking the means over cells, of both Y and C, weakens a wave by (its radians a cell)^2 / 6. Undo that.
        cells = (xp.diff(self.ends, axis=0) > 0).sum(axis=0)[:, None]
        bends = xp.diff(xp.concatenate([means[:, 1:2], means, means[:, -1:]], axis=1), 2, axis=1) * (lags < cells - 1)
        return (means - bends / 6) * np.where(lags, 1.0, 0.5) * (lags < cells)

    @staticmethod
    def _ordered(filters: Any, covariances: Any, xp: Any) -> Any:
        size = 2 * filters.shape[-1]
        spectra = xp.fft.rfft(filters, size) * xp.fft.rfft(covariances, size)[:, None, None]
        return filters @ xp.fft.irfft(spectra, size)[..., : size // 2].swapaxes(-1, -2)
