"""A smooth gate of least expected cost, of a set duration or of the best one up to that."""

import numpy as np

from bayesqns.design import rivals
from bayesqns.design.channels import process_table, without_readout
from bayesqns.design.gates import Design, judged
from bayesqns.design.targets import gate_cost, shortest_rotation
from bayesqns.design.waveform_search import LEAST_COST, Candidate, WaveformSearch
from bayesqns.design.waveforms import WaveformProblem
from bayesqns.dynamics.ensemble import Ensemble
from bayesqns.dynamics.model import Model
from bayesqns.errors import InputError
from bayesqns.units import FREQUENCY, TIME, readable

# The draws that the search sees, for the mean cost and for a tail; and those that the gate is judged on.
_DRAWS, _TAIL_DRAWS, _TEST_DRAWS = 16, 40, 200
_STARTS, _STARTS_FOR_A_DURATION = 24, 6
# The durations that are tried first lie at most this ratio apart. Then those beside the best are.
_COARSE_RATIO, _MOST_DURATIONS = 1.35, 8
# A shorter gate is preferred unless a longer one costs less by this share.
_WORTH_WAITING = 0.01
# A gate that errs by more than this without noise has not made its target.
_UNREACHED = 0.01


def design(
    ensemble: Ensemble, problem: WaveformProblem, is_longest: bool, starts: int | None, random: np.random.Generator
) -> Design:
    """Search on some of the draws, and judge on others. If the problem's time `is_longest`, shorter ones are tried."""
    if starts is not None and not 1 <= starts <= 10_000:
        raise InputError(f"starts is {starts}. It must be from 1 to 10,000.")
    problem.check_band()
    ensemble = without_readout(ensemble[random.permutation(len(ensemble))])
    ensemble.model.resolved(process_table(problem.sequence(np.zeros((1, 2))), problem.time))
    count = min(_TAIL_DRAWS if problem.tail else _DRAWS, max(len(ensemble) // 2, 1))
    seen, unseen = ensemble[:count], ensemble[count : count + _TEST_DRAWS] if len(ensemble) > 1 else ensemble

    search, known = (
        _best_duration(seen, problem, random) if is_longest else (WaveformSearch(seen, problem, problem), [])
    )
    scouted = search.scout(starts or min(_STARTS, search.affordable_starts), random, known)
    best, problem = search.finish(scouted), search.problem
    sequence = problem.sequence(search.drive(best.coefficients))
    is_two_level, quiet = problem.anharmonicity is None, Ensemble(Model(), {})
    ideal = sequence.ideal if is_two_level else problem.channels(quiet, sequence, problem.time, "auto")[..., 0]
    miss = gate_cost(ideal, problem.target, "infidelity")
    if not np.isfinite(best.cost) or (miss > _UNREACHED and ensemble.model.qubit.detuning is None):
        raise InputError(
            f"no waveform of {readable(problem.time, TIME)} was found that makes this target within "
            f"{readable(problem.max_rabi, FREQUENCY)} and the bandwidth: without any noise the best errs by "
            f"{miss:.2g}. Allow a longer duration, a higher Rabi rate or more bandwidth."
        )
    return judged(unseen, problem, sequence, rivals.of_waveform(problem))


def _best_duration(
    seen: Ensemble, longest: WaveformProblem, random: np.random.Generator
) -> tuple[WaveformSearch, list[np.ndarray]]:
    """The search for the duration that does best, and the coefficients that were found for it and beside it."""
    angle = np.linalg.norm(shortest_rotation(longest.basis, longest.unitary))
    shortest = min(max(1.1 * angle / longest.max_rabi, 1.5 * 2 * np.pi / longest.bandwidth), longest.time)
    shortest = max(shortest, longest.shortest_sampled)
    count = min(1 + int(np.ceil(np.log(longest.time / shortest) / np.log(_COARSE_RATIO))), _MOST_DURATIONS)
    tried: dict[float, tuple[WaveformSearch, Candidate]] = {}

    def attempt(time: float, starts: int) -> None:
        problem = longest.lasting(float(np.clip(time, shortest, longest.time)))
        if problem.time in tried or not problem.has_room:
            return
        search = WaveformSearch(seen, problem, longest)
        scouted = search.scout(min(starts, search.affordable_starts // 4), random, nearest(problem.time))
        tried[problem.time] = search, search.finish(scouted, finalists=1, on_mean=True)

    def nearest(time: float) -> list[np.ndarray]:
        return [tried[other][1].coefficients for other in sorted(tried, key=lambda t: abs(np.log(t / time)))[:2]]

    def best() -> float:
        least = min(found.cost for _, found in tried.values())
        return min(time for time in tried if tried[time][1].cost <= (least + LEAST_COST) * (1 + _WORTH_WAITING))

    for time in np.geomspace(longest.time, shortest, count):
        attempt(time, _STARTS_FOR_A_DURATION)
    ratio = (longest.time / shortest) ** (1 / max(count - 1, 1))
    for step in (ratio**0.5, ratio**0.25):
        centre = best()
        for time in (centre / step, centre * step):
            attempt(time, 0)
    return tried[best()][0], nearest(best())
