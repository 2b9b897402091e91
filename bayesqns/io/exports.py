"""Spectra and waveforms as tables."""

import numpy as np
import pandas as pd

from bayesqns.control.sequence import Sequence
from bayesqns.control.toggling import CONTROL
from bayesqns.dynamics import spectra
from bayesqns.dynamics.ensemble import Ensemble
from bayesqns.errors import InputError
from bayesqns.inference.diagnostics import summarise


def spectrum_table(ensemble: Ensemble, omega: np.ndarray) -> pd.DataFrame:
    """For each coupling: S(w), and the one-sided density in Hz^2/Hz of the frequency noise that it means.

    The qubit's frequency is 2 B / 2 pi, so that density is (S(w) + S(-w)) / pi^2. For control noise it is that of the
    relative amplitude, S(w) + S(-w), in 1/Hz.
    """
    frames = []
    for coupling, components in spectra.by_coupling(ensemble.model).items():
        positive, negative = np.split(spectra.spectrum(ensemble, components, np.r_[omega, -omega]), 2, axis=1)
        control = coupling == CONTROL
        columns = {"couples": coupling, "omega [rad/s]": omega, "frequency [Hz]": omega / (2 * np.pi)}
        for name, unit, values in (
            ("S", "s" if control else "1/s", positive),
            ("one_sided", "1/Hz" if control else "Hz^2/Hz", (positive + negative) / (1 if control else np.pi**2)),
        ):
            columns |= {f"{name}_{key} [{unit}]": column for key, column in summarise(values).items()}
        frames.append(pd.DataFrame(columns))
    if not frames:
        raise InputError("the model has no stationary component with an S(w). Use the correlation function.")
    return pd.concat(frames, ignore_index=True)


def ca_spectra_table(ensemble: Ensemble) -> pd.DataFrame | None:
    """The real and imaginary parts of S[n, m] for each `ca_spectra` component, in its own frame."""
    frames = []
    for index, noise in enumerate(ensemble.model.noise):
        if noise.layout:
            values = spectra.ca_spectra(ensemble, noise.as_frame(), [index])
            n, m = np.indices(values.shape[1:]).reshape(2, -1)
            for part in ("real", "imag")[: 1 + noise.is_quantum]:
                summary = summarise(getattr(values, part).reshape(len(values), -1))
                frames.append(pd.DataFrame({"component": noise.name, "part": part, "n": n, "m": m} | summary))
    return pd.concat(frames, ignore_index=True) if frames else None


def waveform_table(sequence: Sequence, time: float, samples: int) -> pd.DataFrame:
    """The drive on `samples` equal steps: H = (I sigma_x + Q sigma_y + Z sigma_z) / 2, or one column a Pauli word.

    Each value is the mean over its step, so that the pulses' areas are kept exactly.
    """
    if not 1 <= samples <= 10_000_000:
        raise InputError(f"samples is {samples}. It must be from 1 to 10,000,000.")
    edges = np.linspace(0, 1, samples + 1)
    rates = sequence.rotations_between(edges) * samples / time
    names = (
        dict(enumerate("IQZ", 1))
        if sequence.basis.qubits == 1
        else {u: sequence.basis.words[u] for u in np.flatnonzero(rates.any(axis=0))}
    )
    timing = {"start [s]": time * edges[:-1], "duration [s]": time / samples}
    return pd.DataFrame(timing | {f"{name} [rad/s]": rates[:, u] for u, name in names.items()})
