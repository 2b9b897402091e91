"""Time and peak memory of a whole simulated fit, at a usual size and a larger one. Each runs in its own process.

python benchmarks/growth.py [rows] [pulses] [draws] [windows] [chip]
"""

import resource
import subprocess
import sys
import tempfile
import time
import timeit

import jax
import numpy as np
import pandas as pd

import bayesqns as bq
from bayesqns.inference.likelihood import likelihood_of
from bayesqns.inference.target import Target

TRUTH = bq.Model(bq.noise.Lorentzian("20 kHz", "50 us"), readout=bq.Readout(p01=0.02, p10=0.04))
SIZES = {"rows": (350, 3500), "pulses": (512, 5120), "draws": (1000, 10_000), "windows": (16, 64), "chip": (100,)}


def cpmg(rows, pulses):
    counts = np.resize(np.geomspace(1, pulses, 7).round(), rows)
    return {"sequence": "cpmg", "n_pulses": counts, "time [us]": np.linspace(5, 40, rows) * counts ** (2 / 3)}


def job(kind, size):
    """The table, the model and the keywords of the fit."""
    if kind == "windows":
        signs = np.random.default_rng(0).integers(2, size=(600, size - 1))
        pulses = [" ".join(f"x:180@{(k + 1) / size}" for k in np.flatnonzero(row)) for row in signs]
        data = bq.simulate(TRUTH.noise[0], {"time [us]": 30, "pulses": pulses})
        return data, bq.noise.CASpectra(windows=size, stationary=True), {}
    plan = cpmg(size if kind == "rows" else 350, size if kind == "pulses" else 64)
    if kind == "pulses":
        plan = cpmg(70, size) | {"pulse_width [ns]": 24}
    return bq.simulate(TRUTH, plan), "lorentzian", {"draws": size if kind == "draws" else 1000}


def general_windows(windows):
    """One gradient for a quantum bath that is not stationary, whose parameters grow as the square of the windows."""
    table = job("windows", windows)[0]
    forward = bq.forward(table, bq.noise.CASpectra(windows=windows, quantum=True))
    target = Target.of(forward, likelihood_of(table, forward.model.readout))
    gradient, point = jax.jit(jax.grad(lambda u, t: t.at(u).log_density)), np.zeros(target.size)
    seconds = min(timeit.repeat(lambda: gradient(point, target).block_until_ready(), number=1, repeat=50))
    print(f"  not stationary, {target.size} parameters: {1e3 * seconds:.2f} ms a gradient")


def chip(qubits, folder):
    random = np.random.default_rng(0)
    sigmas = 1.2e5 * np.exp(random.normal(0, 0.3, qubits))
    truths = [TRUTH.bind({"lorentzian.sigma": float(sigma)}) for sigma in sigmas]
    data = pd.concat([bq.simulate(t, cpmg(70, 16), seed=q).columns.assign(qubit=q) for q, t in enumerate(truths)])
    start, found = time.time(), bq.fit_groups(data, "qubit", folder, "lorentzian")
    covered = ((found["bath.sigma q05"] < sigmas) & (sigmas < found["bath.sigma q95"])).sum()
    print(
        f"{qubits} qubits: {time.time() - start:.0f} s, {(found['status'] == 'converged').sum()} "
        f"converged, {covered} covered"
    )


if __name__ == "__main__":
    if sys.argv[1:2] == ["one"]:
        kind, size = sys.argv[2], int(sys.argv[3])
        with tempfile.TemporaryDirectory() as folder:
            if kind == "chip":
                chip(size, folder)
            else:
                data, model, options = job(kind, size)
                start, posterior = time.time(), bq.fit(data, model, out=folder, **options)
                peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
                print(f"{kind} {size}: {time.time() - start:.0f} s, {peak:.2f} GB, converged {posterior.converged}")
                if kind == "windows":
                    general_windows(size)
    else:
        for kind in sys.argv[1:] or SIZES:
            for size in SIZES[kind]:
                subprocess.run([sys.executable, __file__, "one", kind, str(size)], check=True)
