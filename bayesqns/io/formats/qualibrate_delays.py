"""The unit of a QUAlibrate node's delays. Nodes differ in it, and may state none or a wrong one."""

from typing import NamedTuple

import numpy as np

from bayesqns.io.formats.contents import Array
from bayesqns.units import TIME, is_time_unit, unit_factor

CYCLES = "clock cycles"
CYCLE_NS = 4

_NANOSECONDS = {"ns": 1, "us": 1000, CYCLES: CYCLE_NS}
_SPELLINGS = {
    **dict.fromkeys(("ns", "nsec"), "ns"),
    **dict.fromkeys(("us", "usec", "µs", "μs", "µsec", "μsec"), "us"),
    **dict.fromkeys((CYCLES, "clock_cycles", "cycles", "cc"), CYCLES),
}
# The controller plays nothing shorter than one sample.
_SAMPLE_NS = 1
# A sweep usually starts at 16 ns, or a cycle less by rounding. A wrong unit makes that 4 ns, or 16 us.
_USUAL_START_NS = (12, 12_000)
# A sweep's end is near its parameter within this factor, which is less than that between any two units.
_NEAR = 3


class WaitRange(NamedTuple):
    """The shortest and the longest wait among the node's parameters, in ns."""

    shortest: float
    longest: float


class Reading(NamedTuple):
    """The `unit` of the delays, empty if in doubt, and how many of the node's `waits` a delay is known to span."""

    unit: str
    waits: int | None = None


def stated_unit(array: Array) -> str:
    """The unit in the array's attributes, in its usual spelling."""
    return _SPELLINGS.get(array.unit.lower(), array.unit)


def reading_of(array: Array, wait_range: WaitRange | None, may_be_echo: bool) -> Reading:
    """What the attributes, the node's range and sense agree on."""
    stated = stated_unit(array)
    is_other_quantity = stated not in ("", CYCLES) and not is_time_unit(stated)
    if is_other_quantity or array.values.dtype.kind not in "iuf":
        return Reading(stated)
    delays = np.unique(array.values[np.isfinite(array.values)]).astype(float)
    if not (delays > 0).any():
        return Reading(stated)

    if not stated and wait_range is None:
        return Reading("ns" if _are_whole_cycles_in_ns(delays) else "")

    is_possible = bool(stated) and _can_be_played(_in_ns(delays, stated))
    units = [stated] if is_possible else []
    units += [unit for unit in _NANOSECONDS if unit not in units]
    matches = _matches(delays, units, wait_range, may_be_echo) if wait_range else []
    if not is_possible:
        return matches[0] if len(matches) == 1 else Reading("")
    confirmed = [match for match in matches if match.unit == stated]
    if confirmed:
        return confirmed[0] if len(confirmed) == 1 else Reading(stated)
    is_believed = not matches and _is_plausible(_in_ns(delays, stated), wait_range)
    return Reading(stated if is_believed else "")


def _are_whole_cycles_in_ns(delays: np.ndarray) -> bool:
    """Waits in ns are multiples of a cycle, and last four at least. In cycles or us they start lower."""
    off_cycle = np.abs(delays / CYCLE_NS - np.round(delays / CYCLE_NS))
    return bool(off_cycle.max() < 1e-6 and delays[delays > 0][0].round(6) >= 4 * CYCLE_NS)


def _in_ns(delays: np.ndarray, unit: str) -> np.ndarray:
    return delays * (_NANOSECONDS.get(unit) or unit_factor(unit, TIME) * 1e9)


def _can_be_played(delays_ns: np.ndarray) -> bool:
    return bool(delays_ns[delays_ns > 0][0].round(6) >= _SAMPLE_NS)


def _matches(delays: np.ndarray, units: list[str], wait_range: WaitRange, may_be_echo: bool) -> list[Reading]:
    """The readings under which the delays are the node's range. An echo's may span two waits."""
    readings = [Reading(unit, 1) for unit in units]
    if may_be_echo:
        readings += [Reading(unit, 2) for unit in units if unit != CYCLES]
    return [reading for reading in readings if _spans(_in_ns(delays, reading.unit) / (reading.waits or 1), wait_range)]


def _spans(waits_ns: np.ndarray, wait_range: WaitRange) -> bool:
    """Whether waits run over the range. They are rounded to cycles, and may stop a step short."""
    step = np.diff(waits_ns).max(initial=0)
    starts_right = _starts_at(waits_ns, wait_range.shortest)
    shortfall = round(wait_range.longest - waits_ns[-1], 6)
    ends_right = -CYCLE_NS <= shortfall <= step + CYCLE_NS
    return bool(starts_right and ends_right and _can_be_played(waits_ns))


def _starts_at(waits_ns: np.ndarray, shortest: float) -> bool:
    return bool(round(abs(waits_ns[0] - shortest), 6) <= CYCLE_NS)


def _is_plausible(delays_ns: np.ndarray, wait_range: WaitRange | None) -> bool:
    """Whether delays that no range confirms are at least near one of its ends; without a range, start as is usual."""
    if wait_range is None:
        lowest, highest = _USUAL_START_NS
        start = delays_ns[0].round(6)
        return bool(start == 0 or lowest <= start < highest)
    starts_right = wait_range.shortest > CYCLE_NS and _starts_at(delays_ns, wait_range.shortest)
    ends_near = wait_range.longest / _NEAR < delays_ns[-1] < wait_range.longest * _NEAR
    return bool(starts_right or ends_near)
