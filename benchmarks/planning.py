"""What planning saves, measured by simulating and fitting again.

python benchmarks/planning.py [thermometry] [lorentzian]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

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


def careful_table(truth, rows=16):
    """Ramsey and CPMG curves, each evenly spaced out to 1.5 times its own true T2, which is given away for free."""
    curves, times = [], np.geomspace(1, 1000, 400)
    for pulses in (0, 1, 2, 4, 8, 16):
        curve = {"sequence": "cpmg" if pulses else "ramsey", "n_pulses": pulses}
        envelope = bq.predict(truth, curve | {"time [us]": times}).expectation[0]
        t2 = times[np.argmax(envelope < np.exp(-1))]
        curves.append(pd.DataFrame(curve | {"time [us]": 1.5 * t2 * np.arange(1, rows + 1) / rows}))
    return pd.concat(curves, ignore_index=True)


def lorentzian(repeats=9, shots=800):
    """The careful table, against a fifth of the shots spent on it and the rest as planned within its limits."""
    truth = bq.Model(bq.noise.Lorentzian("15 kHz", "10 us"), readout=bq.Readout(p01=0.02, p10=0.04))
    careful, names, savings = careful_table(truth), ("bath.sigma", "bath.tau"), []
    for seed in range(repeats):
        plain = bq.fit(bq.simulate(truth, careful, shots=shots, seed=seed), "lorentzian")
        first = bq.fit(bq.simulate(truth, careful, shots=shots // 5, seed=seed), "lorentzian")
        proposal = bq.plan(first, shots=len(careful) * shots * 4 // 5, about=names, seed=seed)
        planned = first.update(bq.simulate(truth, proposal.table, seed=100 + seed))
        savings.append([np.log(plain.draws[n]).var() / np.log(planned.draws[n]).var() for n in names])
    for name, saving in zip(names, np.transpose(savings)):
        print(f"{name}: the careful table needs {np.median(saving):.1f} times the shots", end=" ")
        print(f"({saving.min():.1f} to {saving.max():.1f}) for the same relative sd")


if __name__ == "__main__":
    for study in (thermometry, lorentzian):
        if study.__name__ in sys.argv[1:] or not sys.argv[1:]:
            study()
