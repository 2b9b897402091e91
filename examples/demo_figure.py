"""The README's picture: the demo's spectrum, with the truth drawn over it. Run `bayesqns demo` first."""

import numpy as np

import bayesqns as bq

posterior = bq.load("bayesqns-demo")
figure = posterior.plot_spectrum()
[axes] = figure.axes
omega = np.geomspace(*axes.get_xlim(), 600) * 2 * np.pi
true = bq.noise.Lorentzian("15 kHz", "60 us").S(omega) + bq.noise.GaussianPeak("8 kHz", "9 kHz", "170 kHz").S(omega)
axes.plot(omega / (2 * np.pi), true, "k:", lw=1.2, label="truth of the simulation")
axes.set(xlim=(1e3, 1e6), ylim=(5, 3e6))
axes.legend(fontsize=8, framealpha=1, edgecolor="none", loc="lower left")
figure.savefig("demo.png", dpi=100)
