"""How correlated is the noise of two qubits, and which CZ suits it? The data are simulated."""

import itertools

import numpyro.distributions as dist
import pandas as pd

import bayesqns as bq


def bath(sigma, correlation):
    return bq.noise.Lorentzian(sigma, tau="200 us", couples=["zi", "iz"], correlation=correlation, name="bath")


truth, model = bath(4e4, 0.7), bath(dist.LogUniform(5e3, 2e5), dist.Uniform(-1, 1))
rows = itertools.product([4, 8, 16, 32], ["xx", "yy"], ["00", "01", "10", "11"])
plan = pd.DataFrame(rows, columns=["time [us]", "measure", "bits"]).assign(pulses="none", prepare="x x")

if __name__ == "__main__":
    posterior = bq.fit(bq.simulate(truth, plan, shots=2000), model)
    print(posterior)
    gate = bq.design_gate(posterior, "CZ", pulses=3, pulse_width="1 us", cost="infidelity")
    print(gate)
