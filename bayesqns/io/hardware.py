"""A waveform in the forms that control electronics take."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesqns.errors import InputError, unknown
from bayesqns.units import FREQUENCY, TIME, readable

# Rounding may take a sample this far beyond the full scale.
_SLACK = 1e-9


class Mixer(NamedTuple):
    """It makes the voltage I cos(w t) + `sign` Q sin(w t)."""

    sign: int
    formula: str


_MIXERS = {"minus": Mixer(-1, "I cos - Q sin"), "plus": Mixer(1, "I cos + Q sin")}


def mixer_named(name: str) -> Mixer:
    """By the sign in its formula. OpenPulse's has the minus."""
    if name not in _MIXERS:
        raise unknown("mixer", name, _MIXERS)
    return _MIXERS[name]


def scaled_quadratures(waveform: pd.DataFrame, full_scale: float, mixer: Mixer) -> tuple[np.ndarray, np.ndarray]:
    """I and Q of a table from `waveform_table`, as shares of the Rabi rate that a sample of 1 gives."""
    if "I [rad/s]" not in waveform:
        raise InputError("only a gate on one qubit has an I and a Q. Export the waveform instead.")
    i, q, z = (waveform[f"{name} [rad/s]"].to_numpy() for name in "IQZ")
    peak = float(np.hypot(i, q).max())
    if np.abs(z).max() > _SLACK * peak:
        raise InputError("this gate also drives along z, which I and Q cannot. Design it with the axes xy.")
    holds_peak = full_scale > 0 and peak <= full_scale * (1 + _SLACK)
    if not holds_peak:
        raise InputError(
            f"full_scale is {readable(full_scale, FREQUENCY)}, and the gate's Rabi rate reaches "
            f"{readable(peak, FREQUENCY)}. Give the Rabi rate of a sample of 1, and design with a max_rabi within it."
        )
    return np.clip(i / full_scale, -1, 1), np.clip(-mixer.sign * q / full_scale, -1, 1) + 0.0


def iq_table(waveform: pd.DataFrame, full_scale: float, mixer: Mixer) -> pd.DataFrame:
    """Those samples with their times. A last column names the mixer, and holds its sign, since cells are numbers."""
    i, q = scaled_quadratures(waveform, full_scale, mixer)
    return waveform[["start [s]"]].assign(I=i, Q=q, **{f"mixer: {mixer.formula}": mixer.sign})


def openqasm(waveform: pd.DataFrame, full_scale: float, mixer: Mixer, name: str, qubit: int) -> str:
    """An OpenQASM 3 program that defines the gate `name` on a physical qubit, by playing the samples I + iQ."""
    is_identifier = re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name)
    is_qubit_number = isinstance(qubit, int) and qubit >= 0
    if not (is_identifier and is_qubit_number):
        raise InputError("name must be letters, digits and _, and qubit a whole number that is not negative.")
    samples = [_complex_literal(i, q) for i, q in zip(*scaled_quadratures(waveform, full_scale, mixer))]
    listed = ",\n        ".join(samples)
    step = float(waveform["duration [s]"].iloc[0])
    return f"""OPENQASM 3.0;
defcalgrammar "openpulse";

// {len(samples)} samples of {readable(step, TIME, digits=9)} each, which must be the port's dt.
// A sample of 1 stands for a Rabi rate of {readable(full_scale, FREQUENCY, digits=9)}.
// The samples I + iQ are for the mixer {mixer.formula}, at the drive's frequency of the measurement.
// The gate's x is the axis of a pulse with I > 0, and its y that of one with Q {"<" if mixer.sign > 0 else ">"} 0.
input float q{qubit}_frequency;

cal {{
    port d{qubit};
    frame q{qubit}_drive = newframe(d{qubit}, q{qubit}_frequency, 0.0);
    waveform {name}_q{qubit} = {{
        {listed}
    }};
}}

defcal {name} ${qubit} {{
    play(q{qubit}_drive, {name}_q{qubit});
}}
"""


def _complex_literal(real: float, imaginary: float) -> str:
    sign = "-" if imaginary < 0 else "+"
    return f"{real:.9f} {sign} {abs(imaginary):.9f}im"
