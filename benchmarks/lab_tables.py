"""Fits of other labs' everyday curves, with no model and default settings, beside least-squares references.

python benchmarks/lab_tables.py FOLDER [NAME...]

FOLDER holds the tables, which are not distributed with the package. The references have an exponential envelope, but
for `nv-ramsey` (Gaussian) and `silicon` (its authors' stretched fits).
"""

import sys
import time
from pathlib import Path

import numpy as np

import bayesqns as bq

# Each value with its error: times in us, and frequencies in kHz.
REFERENCES = {
    "transmon-iq": {"T1": (7.59, 0.09), "T2_star": (9.89, 0.32), "T2_echo": (14.9, 0.5), "fringe": (166.6, 0.5)},
    "transmon-scaled": {"T1": (18.05, 0.43), "T2_star": (8.98, 0.68), "T2_echo": (12.2, 0.82), "fringe": (61.1, 1.8)},
    "transmon-beat": {"T2_star": (19.3, 1.5), "fringe": (259.95, 0.43), "splitting": (50.3, 0.86)},
    "fringe-0": {"T2_star": (10, 3), "fringe": (5059, 5)},
    "fringe-1": {"T2_star": (2.63, 0.22), "fringe": (1258.6, 4.8)},
    "fringe-17": {"T2_star": (9.5, 1.2), "fringe": (1246.4, 2.0)},
    "fringe-19": {"fringe": (295, 24)},
    "swept-echo": {"T2_echo": (38.3, 3.6)},
    "nv-ramsey": {"T2_star": (4.21, 0.36), "fringe": (1762, 8)},
    "silicon": {"T2_star": (4.11, 0.10), "T2_echo": (9.28, 0.14), "T2_cpmg_3": (13.6, 0.4)},
}


def compare(folder, name):
    """Print each answer, with its distance from the reference and its width, both in the reference's errors."""
    start = time.time()
    found = bq.fit(folder / f"{name}.csv")
    codes = sorted({warning.code for warning in found.warnings})
    print(f"{name}: converged {found.converged}, {time.time() - start:.0f} s, {codes}")
    for key, (value, error) in REFERENCES[name].items():
        unit = 1e-6 if key.startswith("T") else 2e3 * np.pi
        low, median, high = (found.coherence[key][q] / unit for q in ("q05", "q50", "q95"))
        print(
            f"  {key:10} {median:.5g} ({low:.5g} to {high:.5g}) against {value} +- {error}: "
            f"{(median - value) / error:+.1f} errors, {(high - low) / (3.29 * error):.1f} times as wide"
        )


if __name__ == "__main__":
    for table in sys.argv[2:] or REFERENCES:
        compare(Path(sys.argv[1]), table)
