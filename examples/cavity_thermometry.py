"""The temperature of a readout cavity, from simulated Ramsey, echo, CPMG and T1 counts beside 1/f noise."""

import numpy as np
import pandas as pd

import bayesqns as bq
from bayesqns.noise import CavityPhotons, PowerLaw

times = np.geomspace(0.5, 80, 14)
curves = [{"sequence": "t1"}, {"sequence": "ramsey", "virtual_detuning [kHz]": 50}]
curves += [{"sequence": "cpmg", "n_pulses": n} for n in (1, 4, 16, 64)]
plan = pd.concat([pd.DataFrame(curve | {"time [us]": times}) for curve in curves])


def model(chi, temperature, level, t1):
    """The cavity's chi, kappa and frequency are known from spectroscopy."""
    cavity = CavityPhotons(chi, kappa="400 kHz", omega="7 GHz", temperature=temperature, name="cavity")
    flicker = PowerLaw(level, alpha=1, reference="100 kHz", low="10 Hz", high="100 MHz", name="flicker")
    return bq.Model(cavity + flicker, bq.Qubit(t1=t1))


if __name__ == "__main__":
    for chi in ("100 kHz", "1.5 MHz"):
        data = bq.simulate(model(chi, "80 mK", 300, "60 us"), plan, shots=2000)
        unknown = {"loguniform": ["15 mK", "1 K"]}, {"loguniform": [1, 1e5]}, {"loguniform": ["1 us", "1 ms"]}
        print(f"chi = {chi}; the truth is 80 mK, which is 0.0152 photons.\n{bq.fit(data, model(chi, *unknown))}\n")
