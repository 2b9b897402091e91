"""Quantities written as text, to SI and back.

Hz means cycles: it carries a factor 2 pi in an angular frequency and none in a rate. General unit libraries take
Hz for 1/s in both, which is why this small parser exists.
"""

import math
import numbers
import re
import unicodedata
from dataclasses import dataclass

from bayesqns.errors import InputError

Powers = tuple[int, int, int, int]


@dataclass(frozen=True)
class Dimension:
    """A kind of quantity, with its powers of second, metre, tesla and kelvin."""

    name: str
    powers: Powers
    si: str
    example: str
    angular: bool = False


NUMBER = Dimension("a plain number", (0, 0, 0, 0), "", "0.5")
ANGLE = Dimension("an angle", (0, 0, 0, 0), "rad", '"90 deg" or "1.57 rad"')
TIME = Dimension("a time", (1, 0, 0, 0), "s", '"20 us"')
FREQUENCY = Dimension("a frequency", (-1, 0, 0, 0), "rad/s", '"1 MHz" or "1 rad/us"', angular=True)
RATE = Dimension("a rate", (-1, 0, 0, 0), "1/s", '"100 /s"')
TEMPERATURE = Dimension("a temperature", (0, 0, 0, 1), "K", '"50 mK"')
GRADIENT = Dimension("a field gradient", (0, -1, 1, 0), "T/m", '"0.1 T/m"')
DIFFUSIVITY = Dimension("a diffusion constant", (-1, 2, 0, 0), "m^2/s", '"2e-9 m^2/s"')
GYROMAGNETIC = Dimension("a gyromagnetic ratio", (-1, 0, -1, 0), "rad/s/T", '"42.58 MHz/T"', angular=True)

_PREFIXES = {"": 0, "f": -15, "p": -12, "n": -9, "u": -6, "m": -3, "c": -2, "k": 3, "M": 6, "G": 9, "T": 12}
_BASES: dict[str, tuple[int, Powers]] = {
    "s": (0, TIME.powers),
    "Hz": (0, RATE.powers),
    "rad": (0, NUMBER.powers),
    "m": (0, (0, 1, 0, 0)),
    "T": (0, (0, 0, 1, 0)),
    "G": (-4, (0, 0, 1, 0)),
    "K": (0, TEMPERATURE.powers),
}
_SPELLED = {"femto": "f", "pico": "p", "nano": "n", "micro": "u", "milli": "m"}
_FREE_CASE = {"hz": "Hz", "khz": "kHz", "ghz": "GHz", "thz": "THz"} | {p + "s": p + "s" for p in ("", *"fpnum")}
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*", re.DOTALL)
_FACTOR = re.compile(r"\s*([/*]?)\s*(?:([A-Za-z]+)(?:(?:\^|\*\*)?(-?\d))?|1(?=\s*/))\s*")


def _named_unit(word: str) -> tuple[int, Powers, bool]:
    """A unit's power of ten, its dimension, and whether it counts cycles."""
    spelled = re.fullmatch(r"(\w*?)sec(?:ond)?s?", word.lower())
    if spelled:
        word = _SPELLED.get(spelled[1], spelled[1]) + "s"
    word = _FREE_CASE.get(word.lower(), word)
    for base, (decade, powers) in _BASES.items():
        if word.endswith(base) and word.removesuffix(base) in _PREFIXES:
            return decade + _PREFIXES[word.removesuffix(base)], powers, base == "Hz"
    raise InputError(f"unknown unit {word!r}. Units are built from s, Hz, rad, m, T, G and K with SI prefixes.")


def unit_factor(unit: str, dimension: Dimension) -> float:
    """What one `unit` is in SI, or an error if it is not a unit of `dimension`."""
    text = unicodedata.normalize("NFKC", unit).replace("μ", "u").replace("Μ", "u").replace("−", "-").strip()
    if dimension == ANGLE and text.lower() in ("deg", "degree", "degrees", "°"):
        return math.pi / 180
    decades, cycles, powers, position = 0, 0, [0, 0, 0, 0], 0
    while position < len(text):
        match = _FACTOR.match(text, position)
        if not match:
            raise InputError(f"cannot read the unit {unit!r}. Write {dimension.name}, such as {dimension.example}.")
        position = match.end()
        if match[2]:
            decade, base, is_cycles = _named_unit(match[2])
            power = int(match[3] or 1) * (-1 if match[1] == "/" else 1)
            decades += decade * power
            cycles += is_cycles * power
            powers = [total + power * p for total, p in zip(powers, base)]
    if tuple(powers) != dimension.powers or max(abs(decades), abs(cycles)) > 100:
        raise InputError(f"{unit!r} has the wrong dimension. Write {dimension.name}, such as {dimension.example}.")
    return float(f"1e{decades}") * ((2 * math.pi) ** cycles if dimension.angular else 1.0)


def is_time_unit(text: str) -> bool:
    """Whether `text` is a unit of time."""
    try:
        return unit_factor(text, TIME) > 0
    except InputError:
        return False


def to_si(value: object, dimension: Dimension) -> float:
    """A bare number (already SI) or a text such as "20 us", as a finite SI number."""
    if isinstance(value, str) and (match := _QUANTITY.fullmatch(value)):
        # Fifteen digits make "5 us" the same float as 5e-6.
        result = float(f"{float(match[1]) * unit_factor(match[2], dimension):.15g}" if match[2] else match[1])
    elif isinstance(value, numbers.Real) and not isinstance(value, bool):
        result = math.inf if isinstance(value, int) and abs(value) > 1e308 else float(value)
    else:
        raise InputError(f"cannot read {value!r}. Write {dimension.name}, such as {dimension.example}.")
    if not math.isfinite(result):
        raise InputError(f"{value!r} is not finite. Write {dimension.name}, such as {dimension.example}.")
    return result


def readable_unit(magnitude: float, dimension: Dimension) -> tuple[float, str]:
    """The unit in which `magnitude` reads best: its size in SI, and its name. Frequencies come in Hz."""
    choices = {FREQUENCY: ("Hz", 0, 12), TIME: ("s", -15, 0), TEMPERATURE: ("K", -9, 0)}
    if dimension not in choices:
        return 1.0, dimension.si
    name, lowest, highest = choices[dimension]
    size = 2 * math.pi if dimension.angular else 1.0
    decade = 3 * math.floor(math.log10(abs(magnitude) / size) / 3) if 1e-300 < abs(magnitude) < math.inf else 0
    decade = min(max(decade, lowest), highest)
    prefix = next(p for p, d in _PREFIXES.items() if d == decade)
    return size * 10.0**decade, prefix + name


def readable(value: float, dimension: Dimension, sd: float = 0.0, digits: int = 4) -> str:
    """`value` in a readable unit; with `sd`, as "value ± sd" to two digits of the sd."""
    size, unit = readable_unit(max(abs(value), sd), dimension)
    value, sd = value / size, sd / size
    if not 1e-12 * abs(value) < sd < math.inf:
        return f"{value:.{digits}g} {unit}".strip()
    decade = math.floor(math.log10(max(abs(value), sd)))
    decade = 0 if -4 < decade < 5 else decade
    places = max(1 - math.floor(math.log10(sd)) + decade, 0)
    text = f"{value / 10.0**decade:.{places}f} ± {sd / 10.0**decade:.{places}f}"
    return f"({text})e{decade} {unit}".strip() if decade else f"{text} {unit}".strip()
