"""A hand-written NumPyro fit of one Gaussian line and white noise to CPMG signals, told that the line is near 432 kHz.

python known_line.py TABLE, for a CSV file with the columns `time [s]`, `n_pulses`, `signal` and `sigma`.
"""

import csv
import sys

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro import infer

CHAINS, DRAWS = 4, 500
numpyro.set_host_device_count(CHAINS)
numpyro.enable_x64()

with open(sys.argv[1]) as file:
    rows = list(csv.DictReader(file))
column = {name: np.array([float(row[name]) for row in rows]) for name in ("time [s]", "n_pulses", "signal", "sigma")}
milliseconds, step = 1e3 * column["time [s]"], 0.3
kilohertz = np.arange(400, 464, step)


def filter_of(pulses, time):
    """The squared Fourier transform of the switching function, times the step in kHz and (2 pi)^2."""
    flips = time * (np.arange(pulses) + 0.5) / pulses
    jumps = np.r_[1, -2 * (-1.0) ** np.arange(pulses), -((-1.0) ** pulses)]
    return np.abs(np.exp(2j * np.pi * np.outer(kilohertz, np.r_[0, flips, time])) @ jumps / kilohertz) ** 2 * step


filters = np.array([filter_of(int(n), t) for n, t in zip(column["n_pulses"], milliseconds)])


def model():
    line = dist.Normal(numpyro.sample("centre", dist.Uniform(425, 440)), numpyro.sample("width", dist.LogUniform(1, 6)))
    variance = numpyro.sample("sigma", dist.LogUniform(1, 100)) ** 2
    white = numpyro.sample("level", dist.LogUniform(1e-3, 1e2)) * milliseconds
    decayed = jnp.exp(-2 * (variance * filters @ jnp.exp(line.log_prob(kilohertz)) + white))
    numpyro.sample("signal", dist.Normal(decayed, column["sigma"]), obs=column["signal"])


start = infer.init_to_value(values={"centre": 432.0, "width": 2.8, "sigma": 14.0, "level": 0.36})
kernel = infer.NUTS(model, init_strategy=start, dense_mass=True)
mcmc = infer.MCMC(kernel, num_warmup=DRAWS, num_samples=DRAWS, num_chains=CHAINS, progress_bar=False)
mcmc.run(jax.random.key(0))
mcmc.print_summary()
