"""The frequencies that a design's cost rests on, but that the data did not see."""

from typing import NamedTuple

import numpy as np

from bayesqns.control.sequence import Sequence
from bayesqns.control.toggling import CONTROL
from bayesqns.dynamics import spectra
from bayesqns.errors import Caution
from bayesqns.frames.frame import coupled_matrix
from bayesqns.inference.result import Result
from bayesqns.inference.visibility import frequency_grid, visible_bands
from bayesqns.units import FREQUENCY, readable

# A design is warned of if this share of its infidelity comes from such frequencies.
_NOTABLE = 0.2
_DRAWS = 200
# The filter is followed to this many times the rate of the turns, on at most so many frequencies and times.
_HARMONICS, _MOST_FREQUENCIES, _MOST_TIMES = 8, 1500, 8192


class Unseen(NamedTuple):
    """Noise on a `coupling` gives this `share` of an infidelity at unseen frequencies.

    `omega` holds their quartiles by that share, and `level` the posterior's mean S at them.
    """

    coupling: str
    share: float
    omega: np.ndarray
    level: np.ndarray

    def caution(self, what: str, remedy: str) -> Caution:
        """The warning, for a gate or a sequence."""
        low, high = (readable(own, FREQUENCY, digits=3) for own in self.omega[[0, -1]])
        noise = "control noise" if self.coupling == CONTROL else f"noise on {self.coupling}"
        message = (
            f"About {min(self.share, 1):.0%} of {what} infidelity comes from {noise} at frequencies that the data did "
            f"not see, mostly from {low} to {high}. There the spectrum is the model's shape or its prior, so the true "
            f"cost may lie outside the interval. {remedy}"
        )
        return Caution("unseen_frequencies", message)


def unseen_frequencies(result: Result, sequence: Sequence, time: float, infidelity: float) -> list[Unseen]:
    """For each coupling on which they matter. At second order, noise adds d / (d + 1) x integral of S |Y|^2 dw / pi."""
    if not infidelity > 0:
        return []
    turns = max(np.linalg.norm(sequence.rotations, axis=1).sum(), 2 * np.pi)
    highest, probed = _HARMONICS * turns / time, frequency_grid(result)
    even = np.linspace(0, highest, min(int(highest * time), _MOST_FREQUENCIES))[1:]
    omega = np.unique(np.r_[probed[probed < highest], even, np.geomspace(min(probed[0], even[0]), highest, 200)])
    places = (np.arange(count := min(4 * int(highest * time), _MOST_TIMES)) + 0.5) / count
    waves, dimension, found = np.exp(1j * np.outer(omega * time, places)) / count, sequence.basis.dimension, []
    for coupling, components in spectra.by_coupling(result.model).items():
        if coupling == CONTROL and not sequence.widths.all():
            continue
        is_seen = np.zeros(len(omega), bool)
        for low, high in visible_bands(result, coupling, probed):
            is_seen |= (low <= omega) & (omega <= high)
        trace = coupled_matrix(sequence, coupling)
        response = (np.abs(waves @ trace(places)) ** 2).sum(axis=1) * time ** (2 + 2 * trace.power)
        level = spectra.spectrum(result.ensemble.thinned(_DRAWS), components, omega).mean(axis=0)
        costs = (
            np.cumsum(np.where(is_seen, 0.0, level * response * np.gradient(omega)))
            * dimension
            / (dimension + 1)
            / np.pi
        )
        if costs[-1] > _NOTABLE * infidelity:
            quartiles = np.searchsorted(costs, costs[-1] * np.array([0.25, 0.5, 0.75]))
            found.append(Unseen(coupling, float(costs[-1] / infidelity), omega[quartiles], level[quartiles]))
    return found
