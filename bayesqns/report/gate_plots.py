"""A designed gate: its drive, its filter function over the noise, and its cost."""

import numpy as np
from matplotlib.figure import Figure

from bayesqns.control.toggling import CONTROL
from bayesqns.design.gates import Design
from bayesqns.dynamics import spectra
from bayesqns.frames.frame import coupled_matrix
from bayesqns.io.exports import waveform_table
from bayesqns.report.noise_plots import draw_spectrum
from bayesqns.report.style import ACCENT, ALERT, INK, MUTED, grid, label, logarithmic
from bayesqns.units import FREQUENCY, TIME, readable_unit

_RIVALS = {
    "plain": ("plain pulse", ALERT),
    "mean_design": ("design for the mean", MUTED),
    "gate": ("this gate", ACCENT),
}


def plot_gate(design: Design, figure: Figure | None = None) -> Figure:
    """Three panels: the drive, the filter function over the posterior's spectrum, and the costs on unseen draws."""
    figure, (drive, noise, cost) = grid(figure, 3, 3, (4.1, 3.1))
    waveform = waveform_table(design.sequence, design.time, 100 * len(design.sequence))
    (size, unit), rates = readable_unit(design.time, TIME), waveform.iloc[:, 2:]
    rate_size, rate_unit = readable_unit(float(np.abs(rates.to_numpy()).max(initial=0)), FREQUENCY)
    for name in rates:
        drive.plot(waveform["start [s]"] / size, rates[name] / rate_size, label=name.split()[0], drawstyle="steps-post")
    drive.legend(fontsize=8, frameon=False)
    label(drive, "drive", f"time [{unit}]", f"Rabi rate [{rate_unit}]")

    model = design.ensemble.model
    coupling = next((text for bath in model.noise for text in bath.couplings() if text != CONTROL), None)
    omega = np.geomspace(0.1, 30 * len(design.sequence), 300) / design.time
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
    x = (np.arange(400 * len(design.sequence)) + 0.5) / (400 * len(design.sequence))
    y = coupled_matrix(design.sequence, coupling or "z" * design.sequence.basis.qubits)(x)
    response = (np.abs(np.exp(1j * np.outer(omega * design.time, x)) @ y / len(x)) ** 2).sum(axis=1)
    noise.plot(omega / (2 * np.pi), response, color=INK, lw=1.2)
    logarithmic(noise.xaxis, omega[0] / (2 * np.pi), omega[-1] / (2 * np.pi))
    logarithmic(noise.yaxis, max(response.min(), 1e-6) / 2, 2.0)

    everything = np.maximum(np.concatenate(list(design.costs.values())), 1e-16)
    edges = np.geomspace(everything.min() / 1.3, everything.max() * 1.3, 81)
    for key, (name, colour) in _RIVALS.items():
        if key in design.costs:
            counts = np.histogram(np.maximum(design.costs[key], 1e-16), edges)[0]
            cost.stairs(counts / counts.max(), edges, fill=True, color=colour, alpha=0.6, label=name)
    logarithmic(cost.xaxis, edges[0], edges[-1])
    cost.set(ylim=(0, 1.45), yticks=[])
    cost.spines["left"].set_visible(False)
    cost.legend(fontsize=8, frameon=False, ncols=2, loc="upper center")
    label(cost, "cost on draws that the search did not see", f"{design.problem.cost} cost")
    return figure
