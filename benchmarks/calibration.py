"""Simulation-based calibration through the mode search and sampler that users get.

python benchmarks/calibration.py [TRUTHS] [MODEL ...]
"""

import sys
import time
from pathlib import Path

import numpy as np
from slow_noise import STATIC, rabi_and_cp

import bayesqns as bq

CASES = Path(__file__).parent.parent / "tests" / "cases"


def studies():
    """Each model, with its plan and the shots of a row."""
    counts, times = np.meshgrid([0, 1, 4, 16], np.geomspace(1e-7, 1e-3, 9))
    cpmg = {"sequence": "cpmg", "n_pulses": counts.ravel(), "time [s]": times.ravel()}
    slow_mode = bq.read_model("two-mode-thermometry").noise[0]
    windows = bq.noise.CASpectra(windows=3, quantum=True, name="bath")
    return {
        "lorentzian": ("lorentzian", cpmg, 200),
        "diffusion": ("modulated-diffusion", CASES / "diffusion" / "data.csv", 1000),
        "boson_mode": (slow_mode, bq.protocol("low-branching", ["1536 ps", "400 ps", "100 ps"], windows=4), 1000),
        "ca_spectra": (windows, bq.protocol("low-branching", "10 us", windows=3), 1000),
        "static_under_pulses": (STATIC, rabi_and_cp(), 1000),
    }


if __name__ == "__main__":
    truths, chosen = int(sys.argv[1]) if sys.argv[1:] else 200, sys.argv[2:]
    for name, (model, plan, shots) in studies().items():
        if name in chosen or not chosen:
            start = time.time()
            found = bq.calibrate(plan, model, truths=truths, shots=shots)
            print(f"{name}: {truths} truths, {found.converged.sum()} converged, {time.time() - start:.0f} s")
            for parameter, coverage in found.coverage.items():
                extreme = np.isin(found.ranks[parameter], [0, 1]).sum()
                print(
                    f"  {parameter:20} covers {coverage:.1%}, KS p {found.uniformity[parameter]:.3f}, {extreme} outside"
                )
