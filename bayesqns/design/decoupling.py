"""The train of pi pulses that keeps any state best."""

from dataclasses import dataclass

import numpy as np

from bayesqns.control.sequence import Sequence, named
from bayesqns.control.shapes import Shape
from bayesqns.design.channels import Channels, process_table, without_readout
from bayesqns.design.gate_problem import Goal
from bayesqns.design.patterns import patterns
from bayesqns.design.targets import gate_cost
from bayesqns.design.timing import Dephasing, Exponent
from bayesqns.dynamics.accuracy import frame_cautions
from bayesqns.dynamics.ensemble import Ensemble
from bayesqns.dynamics.hidden.planning import RELATIVE_TOLERANCE
from bayesqns.dynamics.hidden.program import Control
from bayesqns.errors import Caution, InputError

MAX_PULSES = 1024
# Each usual sequence, with the pulses of its block. Only even counts give a state back as it was.
USUAL = {"cpmg": 2, "udd": 2, "xy4": 4, "xy8": 8}

# The draws that place the pulses, those that choose among the candidates, and those that judge the choice.
_DRAWS, _CHOOSING_DRAWS, _TEST_DRAWS = 256, 32, 400
# Up to the first count every one is tried. Pulses are moved only in trains of up to the second.
_EVERY_COUNT, _MOST_MOVED = 32, 96
# How many of the most promising counts are tried beyond that, or get pulses of their own.
_PROMISING = 4
_MOST_PATTERNS, _TAIL_ROUNDS = 4, 2
# A designed train must cost less than a usual one by this share, to be preferred.
_WORTH_IT = 0.005


@dataclass(frozen=True)
class Memory(Goal):
    """The identity over a `time`, from at most `max_pulses` of one `width` (0 if instantaneous) and `shape`."""

    time: float
    max_pulses: int
    width: float
    shape: Shape

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.time > 0 or self.width < 0:
            raise InputError("time must be positive, and pulse_width must not be negative.")
        if not 2 <= self.max_pulses <= MAX_PULSES:
            raise InputError(
                f"max_pulses is {self.max_pulses}. It must be from 2, which give a state back, to {MAX_PULSES}."
            )
        if 2 * self.width > self.time:
            raise InputError("two pulses of this width do not fit in the time. Check their units.")

    @property
    def counts(self) -> np.ndarray:
        """The even counts of pulses that fit."""
        most = min(self.max_pulses, int(self.time / self.width + 1e-9)) if self.width else self.max_pulses
        return np.arange(2, most + 1, 2)

    def train(self, centres: np.ndarray, phases: np.ndarray) -> Sequence:
        """Pi pulses about axes on the equator."""
        axes = np.pad(np.c_[np.cos(phases), np.sin(phases)].round(15), ((0, 0), (1, 1)))
        return Sequence(centres.round(12), np.full(len(centres), self.width / self.time), np.pi * axes, self.shape)

    def usual(self, name: str, count: int) -> Sequence | None:
        """One of `USUAL`, if it has that count and its pulses fit."""
        centres = named(name, count).centres if count % USUAL[name] == 0 else np.zeros(1)
        fits = 2 * centres[0] >= max(self.width / self.time, 1e-300)
        return named(name, count, self.width / self.time, self.shape) if fits else None


@dataclass(frozen=True, eq=False, repr=False)
class Train:
    """A `sequence` over a `time`, with `costs` on draws that the search did not see.

    Those are its own, under `train`; that of no pulses, under `free`; and those of its `rivals`, which are the best
    count of each usual sequence. `matrices` [a, b, draw] are its channels.
    """

    sequence: Sequence
    time: float
    costs: dict[str, np.ndarray]
    warnings: tuple[Caution, ...]
    problem: Memory
    ensemble: Ensemble
    rivals: dict[str, Sequence]
    matrices: np.ndarray


def design(ensemble: Ensemble, problem: Memory, random: np.random.Generator) -> Train:
    """Place the pulses by the dephasing alone. Then choose count and phases by the true cost, beside the usual."""
    ensemble = without_readout(ensemble[random.permutation(len(ensemble))])
    ensemble = Ensemble(ensemble.model.resolved(process_table(named("ramsey"), problem.time)), ensemble.draws)
    count = min(_DRAWS, max(len(ensemble) // 2, 1))
    seen, unseen = ensemble[:count], ensemble[count : count + _TEST_DRAWS] if len(ensemble) > 1 else ensemble
    dephasing = Dephasing(seen, problem.time)
    usual = _usual(problem, dephasing.averaged())
    own = _designed(problem, seen, dephasing, usual, random)

    candidates = [*(train for trains in usual.values() for train in trains), *own]
    choosing = seen if _pulses_are_ideal(problem, seen) else seen[:_CHOOSING_DRAWS]
    expected = dict(zip(candidates, map(problem.expected, _costs(choosing, problem, candidates)[1])))
    rivals = {name: min(trains, key=expected.__getitem__) for name, trains in usual.items() if trains}
    best = min(candidates, key=lambda train: expected[train] * (1 + _WORTH_IT * (train in own)))

    judged = {"train": best, "free": named("ramsey")} | rivals
    channels, costs = _costs(unseen, problem, list(judged.values()))
    cautions = channels.cautions([0], problem.target, "the sequence's own error")
    cautions += frame_cautions(process_table(best, problem.time)[:1], unseen.model)
    return Train(
        best, problem.time, dict(zip(judged, costs)), tuple(cautions), problem, unseen, rivals, channels.matrices[0]
    )


def _costs(ensemble: Ensemble, problem: Memory, trains: list[Sequence]) -> tuple[Channels, list[np.ndarray]]:
    controls, names = [Control(train, problem.time) for train in trains], ["the sequence"] * len(trains)
    channels = Channels.of(ensemble, controls, problem.method, names, RELATIVE_TOLERANCE)
    return channels, [gate_cost(matrices, problem.target, problem.cost) for matrices in channels.matrices]


def _pulses_are_ideal(problem: Memory, ensemble: Ensemble) -> bool:
    """Whether the phases make no difference."""
    return not problem.width and all(noise.couples == "z" for noise in ensemble.model.noise)


def _ladder(counts: np.ndarray) -> np.ndarray:
    """The powers of two among the counts, and the last."""
    return np.union1d(counts[counts & (counts - 1) == 0], counts[-1:])


def _usual(problem: Memory, exponent: Exponent) -> dict[str, list[Sequence]]:
    """Each usual sequence at its small counts, at powers of two, and where it dephases least."""
    found, width = {}, problem.width / problem.time
    for name in USUAL:
        # Long trains are looked at in ever larger steps.
        counts = problem.counts[problem.counts % (2 ** np.log2(problem.counts / 32).clip(0).astype(int)) == 0]
        trains = {int(count): train for count in counts if (train := problem.usual(name, int(count))) is not None}
        beyond = sorted(
            (n for n in trains if n > _EVERY_COUNT), key=lambda n: exponent(trains[n].centres[None], width)[0][0]
        )
        kept = {*(n for n in trains if n <= _EVERY_COUNT), *beyond[:_PROMISING], *_ladder(np.array(list(trains), int))}
        found[name] = [trains[count] for count in sorted(kept)]
    return found


def _designed(
    problem: Memory, seen: Ensemble, dephasing: Dephasing, usual: dict[str, list[Sequence]], random: np.random.Generator
) -> list[Sequence]:
    """Trains with pulses of their own placing, or evenly spaced, under each pattern of phases."""
    width, mean = problem.width / problem.time, dephasing.averaged()
    evenly = {len(train): mean(train.centres[None], width)[0][0] for train in usual["cpmg"]}
    counts = sorted({*sorted(evenly, key=evenly.__getitem__)[:_PROMISING], *map(int, _ladder(problem.counts))})
    placings = [mean.best_centres(count, width, random) for count in counts if count <= _MOST_MOVED]
    for _ in range(_TAIL_ROUNDS if problem.tail and len(seen) > 1 else 0):
        # Place them again for the draws in which the best so far does worst.
        by_draw = [dephasing.averaged([i]) for i in range(len(seen))]
        exponents = [np.array([own(centres[None], width)[0][0] for own in by_draw]) for centres in placings]
        best = int(np.argmin([problem.expected(own) for own in exponents]))
        placings.append(
            dephasing.averaged(problem.worst(exponents[best])).best_centres(len(placings[best]), width, random)
        )
    if _pulses_are_ideal(problem, seen):
        return [problem.train(centres, patterns(len(centres))[0]) for centres in placings]
    placings += [named("cpmg", count).centres for count in counts]
    return [
        problem.train(centres, phases) for centres in placings for phases in patterns(len(centres))[:_MOST_PATTERNS]
    ]
