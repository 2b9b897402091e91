"""A bath's temperature from the polarisation that a driven qubit settles to. The data are simulated."""

import numpy as np
import numpyro.distributions as dist

import bayesqns as bq

RABI = 1e6  # cycles a second
times, prepared = (x.ravel() for x in np.meshgrid(np.array([20, 50, 100, 200, 400]) / RABI, ["x", "x-"]))
drive = [f"x:{360 * RABI * t:.0f}@0.5" for t in times]
plan = {"time [s]": times, "pulses": drive, "pulse_width [s]": times, "prepare": prepared, "measure": "x"}


def bath(coupling, temperature):
    return bq.noise.Ohmic(coupling, exponent=1, cutoff="5 MHz", temperature=temperature, name="bath")


data = bq.simulate(bath(4e-4, "30 uK"), plan, shots=5000)
posterior = bq.fit(data, bath(dist.LogUniform(1e-5, 1e-2), dist.LogUniform(1e-6, 1e-3)))
print(posterior)
print(f"Detailed balance: {-np.tanh(4.799e-11 * RABI / (2 * 30e-6)):.3f}. Measured: {data.observed[[4, 9]].round(3)}")
