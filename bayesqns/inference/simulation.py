"""Drawing outcomes for a plan."""

from typing import Any

import numpy as np

from bayesqns.control.table import Table
from bayesqns.dynamics.readout import Readout
from bayesqns.errors import InputError
from bayesqns.inference.likelihood import Counts, Signals

DEFAULT_SHOTS = 1000
MAX_SHOTS = 10**15


def draw_outcomes(
    plan: Table, readout: Readout, signal: np.ndarray, shots: int | None, random: np.random.Generator
) -> dict[str, Any]:
    """Outcome columns about the mean `signal`: counts, or signals if there is a scatter and no shots.

    Where the readout has an angle or the plan is complex, `iq` is given too, with the same scatter across its line.
    """
    if shots is not None and not 1 <= shots <= MAX_SHOTS:
        raise InputError(f"shots is {shots}. It must be from 1 to {MAX_SHOTS:.0e}.")
    spreads = readout.by_row(readout.curve_index(plan), np)
    counted = shots is not None or (plan.shots is not None and plan.signal is None)
    if not counted and (plan.sigma is not None or readout.scatter is not None):
        likelihood = Signals.of(signal, plan.sigma)
        drawn = likelihood.draw(signal[None], spreads, random)[0]
        if readout.angle is None and plan.iq is None:
            return {"signal": drawn, "sigma": plan.sigma}
        across = random.normal(0, np.sqrt(likelihood.variance(signal, spreads)))
        return {"signal": drawn, "sigma": plan.sigma, "iq": readout.complex_signal(drawn, plan, across)}
    for row in np.flatnonzero(~(np.abs(signal) <= 1 + 1e-6))[:1]:
        raise InputError(
            f"{plan.origins[row]}: the mean signal is {signal[row]:.4g}, which no counts can give. Use a method other "
            "than dyson2; or, for a signal with a contrast, give readout.scatter and no shots."
        )
    totals = np.full(len(plan), shots or DEFAULT_SHOTS) if shots or plan.shots is None else plan.shots
    return {"ones": Counts.of(0 * totals, totals, plan.joint).draw(signal[None], spreads, random)[0], "shots": totals}
