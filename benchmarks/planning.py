"""What planning saves, measured by simulating and fitting again.

python benchmarks/planning.py [thermometry] [lorentzian]
"""

import sys
from pathlib import Path

import numpy as np

import bayesqns as bq

CASE = Path(__file__).parent.parent / "tests" / "cases" / "thermometry"


def thermometry(repeats=1):
    """The case's table has 2,600,000 shots. Here a fifth of that goes into the same table and two planned rounds."""
    for seed in range(repeats):
        posterior = bq.fit(
            bq.simulate(CASE / "truth.toml", CASE / "data.csv", shots=400, seed=seed), CASE / "model.toml"
        )
        for step, shots in enumerate((116_000, 300_000), 1):
            proposal = bq.plan(posterior, shots=shots, about="slow.temperature", seed=seed)
            posterior = posterior.update(bq.simulate(CASE / "truth.toml", proposal.table, seed=seed + 10 * step))
            found = posterior.parameters["slow.temperature"]
            print(
                f"run {seed}, {posterior.table.shots.sum()} shots: T = {1e3 * found['mean']:.1f} +- "
                f"{1e3 * found['sd']:.1f} mK, "
                f"forecast {1e3 * proposal.forecast['slow.temperature'][1]:.1f}, converged {posterior.converged}"
            )


def lorentzian(repeats=3, total=80_000):
    """Evenly spread CPMG, against a fifth of the shots spent on it and the rest as planned."""
    truth = bq.Model(bq.noise.Lorentzian("15 kHz", "10 us"), readout=bq.Readout(p01=0.02, p10=0.04))
    counts, times = np.meshgrid([1, 2, 4, 8, 16], np.linspace(10, 200, 20))
    even = {"sequence": "cpmg", "n_pulses": counts.ravel(), "time [us]": times.ravel()}
    names, savings = ("bath.sigma", "bath.tau"), []
    for seed in range(repeats):
        plain = bq.fit(bq.simulate(truth, even, shots=total // 100, seed=seed), "lorentzian")
        first = bq.fit(bq.simulate(truth, even, shots=total // 500, seed=seed), "lorentzian")
        savings.append([])
        for limits in ({"candidates": even}, {}):
            proposal = bq.plan(first, shots=total * 4 // 5, about=names, seed=seed, **limits)
            planned = first.update(bq.simulate(truth, proposal.table, seed=100 + seed))
            savings[-1].append([np.log(plain.draws[n]).var() / np.log(planned.draws[n]).var() for n in names])
    for limits, saving in zip(("among the same rows", "Ramsey allowed too"), np.median(savings, axis=0)):
        print(f"{limits}: the even table needs {saving.round(1)} times the shots for the same relative sd of {names}")


if __name__ == "__main__":
    for study in (thermometry, lorentzian):
        if study.__name__ in sys.argv[1:] or not sys.argv[1:]:
            study()
