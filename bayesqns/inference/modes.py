"""The search for every peak of the posterior that matters.

Frequencies alias, so a chain that starts anywhere usually ends on a false peak. The search screens the prior, climbs
from the best points by Fisher scoring, and then sweeps each frequency across its whole prior from the peaks found so
far, until sweeps find nothing new.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import special

from bayesqns.dynamics.model import Model
from bayesqns.errors import InputError
from bayesqns.inference.labels import has_swaps, relabel
from bayesqns.inference.target import Target
from bayesqns.parameters.priors import ScalarPrior

MAX_MODES = 64

# A peak this far below the best, in log weight, holds no probability worth sampling.
_NEGLIGIBLE = 10.0
_CLIMBERS = 12
_MAX_SWEEP = 16_384
_SCANNED = 32


class Modes(NamedTuple):
    """Peaks, heaviest first: their latent points, log densities, curvatures, and Laplace log weights."""

    points: np.ndarray
    log_density: np.ndarray
    precision: np.ndarray
    log_weights: np.ndarray


class Climbable(Protocol):
    """A density over `size` latent variables that gives its `curvature` as `Target` does."""

    @property
    def size(self) -> int: ...

    def curvature(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...


def heaviest_first(modes: Modes) -> Modes:
    """The same peaks, in order of their weights."""
    return Modes(*(field[np.argsort(-modes.log_weights)] for field in modes))


def most_modes(size: int) -> int:
    """How many peaks are kept for a model with this many latent variables."""
    return MAX_MODES if size <= 24 else 16 if size <= 128 else 4


def find_modes(
    target: Target, model: Model, longest: float, random: np.random.Generator, starts: np.ndarray | None = None
) -> Modes:
    """`longest` is the table's longest time, which sets how closely peaks can lie. `starts` are climbed first."""
    return _Search(target, model, longest, random).run(starts)


def search_along(
    target: Target, model: Model, names: list[str], starts: np.ndarray, random: np.random.Generator
) -> Modes:
    """A short search for a costly density, from peaks that may be far off in the named parameters."""
    return _Search(target, model, 0.0, random).run_along(names, starts)


class Anchors(NamedTuple):
    """Springs [point, :] that hold each climb's variables near a `position`, with a `stiffness`."""

    position: np.ndarray
    stiffness: np.ndarray


def climb(
    target: Climbable, points: np.ndarray, bar: float = -np.inf, steps: int = 150, anchors: Anchors | None = None
) -> Modes:
    """Levenberg-Marquardt ascent from each point. A free one that crawls far below `bar`, or the best, is given up."""
    points = np.array(points)

    def curvature(at: np.ndarray, own: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        value, gradient, precision = target.curvature(at)
        if anchors is None:
            return value, gradient, precision
        offsets, stiffness = at - anchors.position[own], anchors.stiffness[own]
        springs = stiffness[:, :, None] * np.eye(target.size)
        return value - (stiffness * offsets**2).sum(axis=1) / 2, gradient - stiffness * offsets, precision + springs

    value, gradient, precision = curvature(points, slice(None))
    value[~(np.isfinite(value) & np.isfinite(precision).all(axis=(1, 2)))] = -np.inf
    active, damping, pace = np.isfinite(value), np.full(len(points), 1e-3), np.full(len(points), np.inf)
    identity = np.eye(target.size)
    for step in range(steps):
        moving = np.flatnonzero(active)
        if not len(moving):
            break
        scale = np.trace(precision[moving], axis1=1, axis2=2) ** 0.5
        damped = precision[moving] + (damping[moving] * scale)[:, None, None] * identity
        moves = np.linalg.solve(damped, gradient[moving, :, None])[..., 0]
        moves /= np.maximum(np.abs(moves).max(axis=1, keepdims=True), 1.0)
        new = curvature(points[moving] + moves, moving)
        gain = (
            np.where(np.isfinite(new[2]).all(axis=(1, 2)), np.nan_to_num(new[0], nan=-np.inf), -np.inf) - value[moving]
        )
        better = gain > 0
        for stored, fresh in zip((points, value, gradient, precision), (points[moving] + moves, *new)):
            stored[moving[better]] = fresh[better]
        damping[moving] *= np.where(better, 0.2, 8.0)
        pace[moving] = np.where(np.isfinite(pace[moving]), 0.6 * pace[moving], 0.0) + 0.4 * np.maximum(gain, 0)
        promised = (moves * gradient[moving]).sum(axis=1)
        settled = (step > 2) & (pace[moving] < 5e-3) & ((damping[moving] < 1e-2) | (np.abs(promised) < 1e-3))
        hopeless = (
            (step > 5)
            & (anchors is None)
            & (value[moving] + 30 * pace[moving] < max(bar, value.max()) - 2 * _NEGLIGIBLE)
        )
        active[moving[settled | hopeless | (damping[moving] > 1e12)]] = False
    kept = np.isfinite(value)
    return Modes(points[kept], value[kept], precision[kept], value[kept] - np.linalg.slogdet(precision[kept])[1] / 2)


class _Search:
    def __init__(self, target: Target, model: Model, longest: float, random: np.random.Generator) -> None:
        self.target, self.model, self.random = target, model, random
        self.slices = target.slices()
        self.scalars = {name: p for name, p in model.priors().items() if isinstance(p, ScalarPrior)}
        specs = model.specs()
        # How many peaks a frequency's prior has room for. A user's parameter may be a frequency in any unit.
        self.fringes = {
            name: np.ptp(prior.quantile([-2.5, 2.5])) * longest / np.pi if specs[name].dimension.si else 32.0
            for name, prior in self.scalars.items()
            if specs[name].aliases
        }
        self.modes: Modes | None = None

    def run(self, starts: np.ndarray | None) -> Modes:
        if starts is not None:
            self._absorb(starts)
        size = self.target.size
        draws = self.random.normal(size=(256 + 256 * min(len(self.fringes), 6), size))
        ranked = draws[np.argsort(-self.target.log_density(draws))]
        count = _CLIMBERS * (1 + bool(self.fringes)) if size <= 24 else 6 if size <= 300 else 1
        self._absorb(np.vstack([ranked[:count], 0.3 * draws[: max(count // 3, 1)]]))
        self.modes = self._found()
        quiet = 0
        for sweep in range(12 if self.fringes else 0):
            base = self.modes.points[0 if sweep % 2 == 0 else self.random.integers(min(len(self.modes.points), 4))]
            groups = sorted({name.rpartition(".")[0] for name in self.fringes})
            found = [self._sweep(group, base if sweep % 2 else self.modes.points[0]) for group in groups]
            quiet = 0 if any(found) else quiet + 1
            if quiet >= min(len(self.fringes), 2):
                break
        return self.modes

    def run_along(self, names: list[str], starts: np.ndarray) -> Modes:
        """Move the parameters over their priors, alone and together. Climb from the best points and the starts."""
        starts = starts[np.argsort(-self.target.log_density(starts))]
        places, scores = (
            [self.slices[name].start for name in names],
            special.ndtri((np.arange(_SCANNED) + 0.5) / _SCANNED),
        )
        trials = np.tile(starts[0], (len(places) + 3, _SCANNED, 1))
        for line, place in zip(trials, places):
            line[:, place] = scores
        trials[len(places) :, :, places] = self.random.normal(size=(3, _SCANNED, len(places)))
        values = self.target.log_density(trials.reshape(-1, self.target.size)).reshape(-1, _SCANNED)
        best = trials[np.arange(len(trials)), values.argmax(axis=1)][np.argsort(-values.max(axis=1))]
        self._absorb(np.vstack([starts, best[: 3 if self.target.size <= 24 else 1]]))
        return self._found()

    def _found(self) -> Modes:
        if self.modes is None:
            raise InputError("the model gives no finite likelihood anywhere in its priors. Check the priors' units.")
        return self.modes

    def _sweep(self, group: str, base: np.ndarray) -> bool:
        """Move one component's frequencies, alone and together, over their priors. Say if that found anything."""
        frequencies = [name for name in self.fringes if name.rpartition(".")[0] == group]
        candidates = []
        for name in frequencies:
            count = int(np.clip(6 * self.fringes[name], 48, _MAX_SWEEP))
            line = np.tile(base, (count, 1))
            line[:, self.slices[name].start] = self._even(name, (np.arange(count) + self.random.uniform()) / count)
            value = self.target.log_density(line)
            peaks = np.flatnonzero((value >= np.r_[-np.inf, value[:-1]]) & (value > np.r_[value[1:], -np.inf]))
            candidates.append(line[peaks[np.argsort(-value[peaks])]])
        others = [self.slices[n].start for n in self.scalars if n.rpartition(".")[0] == group and n not in frequencies]
        count = int(np.clip(2 * np.prod([1 + self.fringes[name] for name in frequencies]), 128, _MAX_SWEEP // 4))
        for redrawn in ([], others)[len(frequencies) == 1 : 2 if others else 1]:
            cloud = np.tile(base, (count, 1))
            for name in frequencies:
                cloud[:, self.slices[name].start] = self._even(name, self.random.uniform(size=count))
            cloud[:, redrawn] = self.random.normal(size=(count, len(redrawn)))
            candidates.append(cloud[np.argsort(-self.target.log_density(cloud))])

        each, found = (_CLIMBERS if self.target.size <= 24 else 4) // 2, False
        for first in range(0, 2 * MAX_MODES, each):
            starts = np.vstack([ranked[first : first + each] for ranked in candidates])
            if not len(starts) or not self._absorb(starts):
                break
            found = True
        return found

    def _even(self, name: str, fractions: np.ndarray) -> np.ndarray:
        """Latent values: every other one evenly spread in frequency, as peaks are, if the prior is not even itself."""
        prior, scores = self.scalars[name], special.ndtri(np.clip(fractions, 1e-6, 1 - 1e-6))
        if prior.family == "uniform":
            return scores
        low, high = prior.quantile([-3.0, 3.0])
        mixed = np.sort(np.r_[prior.score(low + (high - low) * fractions[::2]), scores[1::2]])
        return mixed[np.argsort(np.argsort(fractions))]

    def _absorb(self, starts: np.ndarray) -> bool:
        """Climb from the starts and keep the distinct peaks. Say if one of them is new and matters."""
        old = self.modes
        new = climb(self.target, starts, -np.inf if old is None else old.log_density.max())
        if len(new.points) and has_swaps(self.model):
            new = climb(self.target, self._relabelled(new.points), new.log_density.max(), steps=5)
        merged = new if old is None else Modes(*(np.concatenate(pair) for pair in zip(old, new)))
        if not len(merged.points):
            return False
        kept: list[int] = []
        for i in np.argsort(-merged.log_density, kind="stable"):
            if merged.log_weights[i] > merged.log_weights.max() - _NEGLIGIBLE and not any(
                self._same(merged, i, j) for j in kept
            ):
                kept.append(i)
        kept = sorted(kept, key=lambda i: -merged.log_weights[i])[: most_modes(self.target.size)]
        self.modes = Modes(*(field[kept] for field in merged))
        known = range(0 if old is None else len(old.points))
        matters = [i for i in kept if merged.log_weights[i] > merged.log_weights[kept[0]] - 6]
        return any(not any(self._same(merged, i, j) for j in known) for i in matters)

    def _same(self, modes: Modes, i: int, j: int) -> bool:
        """Whether two climbs ended on one peak. With a flexible spectrum, only frequencies tell peaks apart."""
        apart = modes.points[i] - modes.points[j]
        if self.target.size == len(self.scalars):
            return bool(max(apart @ modes.precision[k] @ apart for k in (i, j)) < 4)
        index = [self.slices[name].start for name in self.fringes]
        variances = (np.linalg.inv(modes.precision[k])[index, index] if index else np.ones(0) for k in (i, j))
        return bool((apart[index] ** 2 < 9 * np.maximum(*variances)).all())

    def _relabelled(self, points: np.ndarray) -> np.ndarray:
        values = {name: prior.quantile(points[:, self.slices[name].start]) for name, prior in self.scalars.items()}
        points = points.copy()
        for name, swapped in relabel(self.model, values).items():
            changed = swapped != values[name]
            points[changed, self.slices[name].start] = self.scalars[name].score(swapped[changed]).clip(-6, 6)
        return points
