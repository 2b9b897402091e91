"""Fits of simulated Rabi and Carr-Purcell counts under strong slow noise: with hidden states, and at second order.

python benchmarks/slow_noise.py [static] [lorentzian] [none]
"""

import sys
import time

import numpy as np
import pandas as pd

import bayesqns as bq
from bayesqns.noise import Lorentzian, Quasistatic, White

SIGMA = {"loguniform": [1e5, 2e6]}
STATIC = Quasistatic(SIGMA, name="bath")
# The truth and the model of each study.
STUDIES = {
    "static": (Quasistatic(1e6), STATIC),
    "lorentzian": (Lorentzian(1e6, 2e-4), Lorentzian(SIGMA, {"loguniform": [1e-6, 1e-2]}, name="bath")),
    "none": (Quasistatic(1e6) + White(3e3), None),
}


def rabi_and_cp(rows=16, longest_train=32):
    """That many rows of each: up to 14 Rabi cycles at 2 MHz, and trains of 100 ns pulses, 1.5 us apart."""
    times, counts = np.arange(1, rows + 1) * 7 / rows, 2 * np.ceil(np.arange(1, rows + 1) * longest_train / rows / 2)
    rabi = {"time [us]": times, "pulses": [f"x:{720 * t:.12g}@0.5~1" for t in times], "prepare": "z", "measure": "z"}
    trains = {"time [us]": 1.5 * counts, "sequence": "cpmg", "n_pulses": counts, "pulse_width [ns]": 100}
    return pd.concat([pd.DataFrame(rabi), pd.DataFrame(trains | {"prepare": "y", "measure": "y"})], ignore_index=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or STUDIES:
        truth, model = STUDIES[name]
        data = bq.simulate(truth, rabi_and_cp(), shots=1000)
        for method in ("cumulant2", "auto"):
            start = time.time()
            found = bq.fit(data, model, method=method)
            print(f"{name}, {found.method}: {time.time() - start:.0f} s, chi-squared {found.info['chi_squared']:.3g}")
            for key in found.parameters.keys() & {"bath.sigma", "bath.tau", "spectrum.static"}:
                print(f"  {key} {found.parameters[key]['mean']:.4g} +- {found.parameters[key]['sd']:.2g}")
            print(f"  warnings: {[warning.code for warning in found.warnings]}", flush=True)
