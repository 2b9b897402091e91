"""A strong two-level fluctuator and a Gaussian bath have the same spectrum. Simulated counts tell them apart."""

import numpy as np
import numpyro.distributions as dist

import bayesqns as bq
from bayesqns.noise import Lorentzian, Telegraph

plan = {"sequence": np.repeat(["ramsey", "echo"], 20), "time [us]": np.tile(np.arange(2, 82, 4), 2)}
sigma = dist.LogUniform(1e3, 3e5)
models = {
    "fluctuator": Telegraph(sigma, dist.LogUniform(1e3, 1e7)),
    "gaussian": Lorentzian(sigma, dist.LogUniform(5e-8, 5e-4)),
}


def comparison(truth):
    data = bq.simulate(truth, plan, shots=500)
    return bq.compare({name: bq.fit(data, model) for name, model in models.items()})


if __name__ == "__main__":
    for truth in (Telegraph(6e4, rate=2e4), Lorentzian(6e4, tau=1 / 4e4)):
        print(f"Simulated from a {truth.kind}:\n{comparison(truth).ranking.round(1)}\n")
