"""The paper's figures beside ours. All data are simulated.

python benchmarks/paper.py [tables] [frames] [gates]
"""

import dataclasses
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import bayesqns as bq
from bayesqns import frames
from bayesqns.design.descent import descend

CASES = Path(__file__).parent.parent / "tests" / "cases"
GAUSSIAN = bq.Shape("gaussian", 0.2)
PULSES = {"pulses": 2, "pulse_width": "5 us", "pulse_shape": GAUSSIAN, "method": "dyson2"}


def noise_free(truth, plan, sigma):
    plan = bq.read(plan)
    settings = plan.columns.drop(columns=["ones", "shots"], errors="ignore")
    return settings.assign(signal=bq.predict(truth, plan).signal[0], sigma=sigma)


def tables():
    """The two parameter tables, from the wide priors."""
    data = noise_free(CASES / "diffusion" / "truth.toml", CASES / "diffusion" / "data.csv", 1e-7)
    for method, sigma in (("auto", 1e-7), ("dyson2", 1e-3)):
        found = bq.fit(data.assign(sigma=sigma), "modulated-diffusion", method=method, quick=True).parameters
        print(f"{method}: D {found['diffusion.D']['mean']:.5g} m^2/s, nu {found['diffusion.nu']['mean']:.3f} rad/s")

    plan = bq.protocol("low-branching", ["1536 ps", "16 ps"], windows=16)
    posterior = bq.fit(
        noise_free(CASES / "thermometry" / "truth.toml", plan, 1e-10), "two-mode-thermometry", quick=True
    )
    print(f"converged {posterior.converged}, modes {len(posterior.modes) or 1}")
    for mode in ("slow", "fast"):
        g, omega, w, t = (
            posterior.parameters[f"{mode}.{key}"]["mean"] for key in ("g", "omega", "modulation", "temperature")
        )
        print(
            f"{mode}: g {g / 1e6:.2f} rad/us, omega {omega / 1e9:.2f} and w {w / 1e9:.2f} rad/ns, "
            f"hbar/kT {7.638232577 / t:.2f} ps"
        )


def reduced_model(harmonics):
    """The Dyson channel of two pulses, as the frame's filter functions and CA-spectra give it."""
    truth = CASES / "gates" / "truth.toml"
    parts = {c: frames.pulse(2, "10 us", harmonics, GAUSSIAN, couples=c) for c in ("z", "control")}
    spectra = {c: bq.ca_spectra(truth, frame, couples=c)[0].real for c, frame in parts.items()}

    def channel(sequence):
        filters = {c: frame.filter_function(sequence, c) for c, frame in parts.items()}
        integrals = sum(f @ spectra[c] @ f.T for c, f in filters.items())
        return sequence.ideal[1:, 1:] @ (np.eye(3) + 4 * (integrals.T - np.trace(integrals) * np.eye(3)))

    return channel


def frame_figures():
    """Tolerances, symmetries, and the distance between the frame's predictions and the full model's."""
    for harmonics in (2, 4):
        print(f"tolerance with {harmonics} harmonics: {frames.pulse(2, '10 us', harmonics, GAUSSIAN).tolerance():.2g}")
    print(
        "ranks:", [frames.symmetries(frames.pulse(2, "10 us", 2, GAUSSIAN, couples=c)).rank for c in ("z", "control")]
    )
    random = np.random.default_rng(0)
    texts = [
        " ".join(
            f"{'/'.join(map(str, random.normal(size=3)))}:{random.uniform(0, 360)}@{centre}" for centre in (0.25, 0.75)
        )
        for _ in range(1000)
    ]
    rows = pd.DataFrame(
        [(t, p, m) for t in texts for m in "xyz" for p in "xyz"], columns=["pulses", "prepare", "measure"]
    )
    rows = rows.assign(**{"time [us]": 10, "pulse_width [us]": 5, "pulse_shape": "gaussian", "pulse_sigma [us]": 1})
    full = np.reshape(bq.forward(rows, CASES / "gates" / "truth.toml", method="dyson2")(), (-1, 3, 3))
    channel = reduced_model(2)
    distances = [4 * ((channel(bq.sequence(t, width=0.5, shape=GAUSSIAN)) - f) ** 2).sum() for t, f in zip(texts, full)]
    print(f"prediction distance over 1000 pairs: mean {np.mean(distances):.2g}, worst {np.max(distances):.2g}")


def gates():
    """Costs x 1e3 at the full-knowledge optimum, and at the optimum of the paper's ten-element frame."""
    truth, channel = CASES / "gates" / "truth.toml", reduced_model(2)
    print("target  full optimum  reduced optimum, by the frame  the same, by the full model  single pulse")
    for target in ("I", "X", "Z", "x:45", "z:45", "H"):
        gate = bq.design_gate(truth, target, **PULSES)

        def pulses(x, gate=gate):
            rotations = x.reshape(2, 3) / np.maximum(
                np.linalg.norm(x.reshape(2, 3), axis=1, keepdims=True) / (2 * np.pi), 1
            )
            return gate.problem.sequence(np.pad(rotations, ((0, 0), (1, 0))))

        def cost(x, gate=gate):
            return 4 * ((channel(pulses(x)) - gate.problem.target[1:, 1:]) ** 2).sum()

        def with_slopes(points):
            slopes = [(cost(points[0] + step) - cost(points[0] - step)) / 2e-5 for step in 1e-5 * np.eye(6)]
            return np.array([cost(points[0])]), np.array([slopes])

        [best], [value] = descend(with_slopes, gate.sequence.rotations[:, 1:].reshape(1, 6), 36, 1e-4)
        true = dataclasses.replace(gate, sequence=pulses(best)).cost_under(truth, "dyson2")[0]
        print(
            f"{target:7} {1e3 * gate.cost['mean']:8.3f} {1e3 * value:20.3f} {1e3 * true:28.3f} "
            f"{1e3 * gate.costs['plain'][0]:22.3f}"
        )


if __name__ == "__main__":
    for name, study in {"tables": tables, "frames": frame_figures, "gates": gates}.items():
        if name in sys.argv[1:] or not sys.argv[1:]:
            study()
