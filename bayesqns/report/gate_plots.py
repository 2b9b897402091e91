"""A designed gate: its drive, its filter function over the noise, and its cost."""

import numpy as np
from matplotlib.figure import Figure

from bayesqns.control.toggling import CONTROL
from bayesqns.design.gates import Design
from bayesqns.design.rivals import TITLES
from bayesqns.dynamics import spectra
from bayesqns.frames.frame import coupled_matrix
from bayesqns.io.exports import waveform_table
from bayesqns.report.noise_plots import draw_spectrum
from bayesqns.report.style import ACCENT, ALERT, INK, MUTED, grid, label, logarithmic
from bayesqns.units import FREQUENCY, TIME, readable_unit

_SAMPLES = 600
_TITLES = {"gate": "this gate", "mean_design": "design for the mean"} | TITLES


def plot_gate(design: Design, figure: Figure | None = None) -> Figure:
    """Three panels: the drive, the filter function over the posterior's spectrum, and the costs on unseen draws."""
    figure, (drive, noise, cost) = grid(figure, 3, 3, (4.1, 3.1))
    pulses = len(design.sequence)
    turns = max(np.linalg.norm(design.sequence.rotations, axis=1).sum() / (2 * np.pi), 1.0)
    waveform = waveform_table(design.sequence, design.time, pulses * max(_SAMPLES // pulses, 1))
    (size, unit), rates = readable_unit(design.time, TIME), waveform.iloc[:, 2:]
    rate_size, rate_unit = readable_unit(float(np.abs(rates.to_numpy()).max(initial=0)), FREQUENCY)
    for name in rates.loc[:, rates.any() | (len(rates.columns) != 3)]:
        drive.plot(waveform["start [s]"] / size, rates[name] / rate_size, label=name.split()[0], drawstyle="steps-post")
    drive.legend(fontsize=8, frameon=False)
    label(drive, "drive", f"time [{unit}]", f"Rabi rate [{rate_unit}]")

    model = design.ensemble.model
    coupling = next((text for bath in model.noise for text in bath.couplings() if text != CONTROL), None)
    omega = np.geomspace(0.1, 40 * turns, 300) / design.time
    draws, groups = design.ensemble.thinned(400), spectra.by_coupling(model)
    parts = [spectra.spectrum(draws, groups[coupling], omega)] if coupling in groups else []
    for bath in model.noise:
        if (
            bath.layout
            and bath.couples == coupling
            and (comb := bath.spectrum_of_draws(draws.draws_of(bath.name), omega)) is not None
        ):
            parts.append(comb)
    if parts:
        draw_spectrum(noise, omega, np.sum(parts, axis=0))
        label(
            noise, f"noise on {coupling} (blue) and the filter function (black)", "frequency [Hz]", "two-sided S [1/s]"
        )
        noise = noise.twinx()
        noise.tick_params(labelsize=8)
        noise.spines["top"].set_visible(False)
    else:
        label(noise, "filter function, over the time squared", "frequency [Hz]")
    x = (np.arange(_SAMPLES * np.ceil(turns)) + 0.5) / (_SAMPLES * np.ceil(turns))
    y = coupled_matrix(design.sequence, coupling or "z" * design.sequence.basis.qubits)(x)
    response = (np.abs(np.exp(1j * np.outer(omega * design.time, x)) @ y / len(x)) ** 2).sum(axis=1)
    noise.plot(omega / (2 * np.pi), response, color=INK, lw=1.2)
    logarithmic(noise.xaxis, omega[0] / (2 * np.pi), omega[-1] / (2 * np.pi))
    logarithmic(noise.yaxis, max(response.min(), 1e-6) / 2, 2.0)

    quantiles = np.array([np.quantile(costs, [0.05, 0.5, 0.95]) for costs in design.costs.values()]).clip(1e-12)
    for place, (key, (low, middle, high)) in enumerate(zip(design.costs, quantiles)):
        colour = ACCENT if key == "gate" else ALERT if key == design.better else MUTED
        cost.plot([low, high], [place, place], color=colour, lw=3, solid_capstyle="butt")
        cost.plot(middle, place, "o", color=colour, ms=5)
        cost.annotate(_TITLES[key], (middle, place), (0, 6), textcoords="offset points", ha="center", fontsize=8)
    logarithmic(cost.xaxis, quantiles.min() / 4, quantiles.max() * 4)
    cost.set(ylim=(len(quantiles) - 0.5, -0.8), yticks=[])
    cost.spines["left"].set_visible(False)
    label(cost, "median and 90% interval on unseen draws", f"{design.problem.cost} cost")
    return figure
