"""Calibration of the fit with no model, on simulated qubits whose noise is not drawn from its prior.

python benchmarks/everyday.py [QUBITS] [FIRST]

Each qubit has T1, Ramsey, echo and (every other pair) CPMG curves. The truths and the data come from
`simulated_qubits`, which shares no code with the package.
"""

import multiprocessing
import os
import sys
import time

import numpy as np
from simulated_qubits import SimulatedQubit

QUANTITIES = ("T1", "T2_star", "T2_echo", "fringe")


def pull(summary, truth):
    return round(float(summary["mean"] - truth) / summary["sd"], 1)


def study(seed):
    """Fit one qubit with default settings, and hold the answers against its truth."""
    import bayesqns as bq
    from bayesqns.inference.visibility import frequency_grid, visible_bands
    from bayesqns.io.compile_cache import default_folder, keep_compiled_code

    keep_compiled_code(default_folder())
    qubit, start = SimulatedQubit(seed), time.time()
    found = bq.fit(qubit.table())
    seconds, truth = time.time() - start, qubit.truth()
    omega = frequency_grid(found)
    bands = visible_bands(found, "z", omega)
    omega = np.geomspace(omega[0], omega[-1], 300)
    omega = omega[np.any([0 * omega, *((low <= omega) & (omega <= high) for low, high in bands)], axis=0)]
    band, true = found.spectrum(omega), qubit.spectrum(omega)
    inside = (band["S_q05 [1/s]"] <= true) & (true <= band["S_q95 [1/s]"])
    true_line = [] if qubit.line is None else [qubit.line["omega"]]
    right = [any(abs(line["omega"]["q50"] / centre - 1) < 0.1 for centre in true_line) for line in found.lines]
    frequencies = max(len(found.info["beat"]["weights"]), 1)
    return {
        "seed": seed,
        "covers": {n: found.coherence[n]["q05"] <= truth[n] <= found.coherence[n]["q95"] for n in QUANTITIES},
        "pulls": {n: pull(found.coherence[n], truth[n]) for n in QUANTITIES},
        "seen": (int(inside.sum()), len(inside)),
        "has_line": bool(true_line),
        "found_line": any(right),
        "false_line": not all(right),
        "frequencies": (len(qubit.weights), frequencies),
        "converged": found.converged,
        "warnings": sorted({warning.code for warning in found.warnings}),
        "seconds": round(seconds),
    }


def report(results):
    count = len(results)
    print(f"{count} qubits, {sum(r['converged'] for r in results)} converged")
    for name in QUANTITIES:
        print(f"  {name:8} covered in {np.mean([r['covers'][name] for r in results]):.1%}")
    covered, seen = np.sum([r["seen"] for r in results], axis=0)
    print(f"  the spectrum's band covers {covered / seen:.1%} of the frequencies that it calls seen")
    print(f"  lines: {sum(r['found_line'] for r in results)} of {sum(r['has_line'] for r in results)} found")
    true, fitted = np.array([r["frequencies"] for r in results]).T
    print(f"  beats: {((true > 1) & (fitted == true)).sum()} of {(true > 1).sum()} found with the right count")
    print(f"  false lines: {sum(r['false_line'] for r in results)}; false beats: {(fitted > true).sum()}")
    print(f"  misfit: {sum('misfit' in r['warnings'] for r in results)}")
    print(f"  median time on one core: {np.median([r['seconds'] for r in results]):.0f} s")


if __name__ == "__main__":
    count, first = (int(a) for a in (*sys.argv[1:], *("200", "0")[len(sys.argv) - 1 :]))
    os.environ.update(dict.fromkeys(("BAYESQNS_CORES", "PJRT_NPROC", "OPENBLAS_NUM_THREADS"), "1"))
    results = []
    with multiprocessing.get_context("spawn").Pool() as pool:
        for result in pool.imap_unordered(study, range(first, first + count)):
            print(result, file=sys.stderr, flush=True)
            results.append(result)
    report(results)
