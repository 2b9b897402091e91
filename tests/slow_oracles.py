"""Averages over slow noise by QuTiP and by plain rotations, which share no code with the package."""

import numpy as np
import qutip
from scipy import linalg
from scipy.spatial.transform import Rotation

AXES = dict(zip("xyz", np.eye(3)))
SIGMA = {"x": qutip.sigmax(), "y": qutip.sigmay(), "z": qutip.sigmaz()}
PATTERNS = {"cpmg": "x", "xy4": "xyxy", "xy8": "xyxyyxyx"}


def train(name, pulses, time, width, state):
    """A row of a table, and its cycle of (duration, Rabi rate as a vector) with how often that is played."""
    half, pattern = (time / pulses - width) / 2, PATTERNS[name]
    cycle = [
        step for a in pattern for step in ((half, 0 * AXES[a]), (width, np.pi / width * AXES[a]), (half, 0 * AXES[a]))
    ]
    row = {"sequence": name, "n_pulses": pulses, "time [s]": time, "pulse_width [s]": width}
    return row | {"prepare": state, "measure": state}, (cycle, pulses // len(pattern), state)


def drive(rate, time, state):
    """Rabi oscillation from z, or spin locking from x."""
    row = {"pulses": f"x:{np.degrees(rate * time):.12g}@0.5~1", "time [s]": time, "prepare": state, "measure": state}
    return row, ([(time, rate * AXES["x"])], 1, state)


def by_rotations(played, fields, weights, errors=0.0):
    """The mean over frozen fields along z, and over relative errors of the drive."""
    cycle, repeats, state = played
    total = Rotation.identity()
    for duration, rate in cycle:
        turn = np.outer(2 * fields, AXES["z"]) + np.outer(1 + errors + 0 * fields, rate)
        total = Rotation.from_rotvec(duration * turn) * total
    whole = Rotation.from_rotvec(repeats * total.as_rotvec())
    return np.average(whole.apply(AXES[state]) @ AXES[state], weights=weights)


def normal_grid(sigma, count):
    x = np.linspace(-6, 6, count)
    return sigma * x, np.exp(-(x**2) / 2)


def by_master_equation(played, field, bath, jumps, detuning=0.0, qubit_jumps=(), measure=None):
    """A qubit with H = sigma_z `field`, an operator of a `bath` in that state, which has its own `jumps`."""
    cycle, repeats, state = played
    other = qutip.qeye(bath.dims[0])
    losses = [qutip.tensor(qutip.qeye(2), jump) for jump in jumps] + [qutip.tensor(j, other) for j in qubit_jumps]
    # Only the bath's populations matter, and they do not mix with its coherences.
    kept = np.flatnonzero(np.kron(np.ones((2, 2)), other.full()).ravel())
    total = np.eye(len(kept))
    for duration, rate in cycle:
        own = sum(r * SIGMA[a] for r, a in zip(rate + detuning * AXES["z"], "xyz")) / 2
        liouvillian = qutip.liouvillian(qutip.tensor(own, other) + qutip.tensor(SIGMA["z"], field), losses)
        total = linalg.expm(duration * liouvillian.to("csr").data.as_scipy()[kept][:, kept].toarray()) @ total
    start = qutip.tensor((1 + SIGMA[state]) / 2, bath).full().ravel("F")[kept]
    observable = qutip.tensor(SIGMA[measure or state], other).full().ravel()[kept]
    return (observable @ np.linalg.matrix_power(total, repeats) @ start).real


def cavity(chi, kappa, mean, levels=14):
    """The field, the state and the jumps of a thermal cavity."""
    a = qutip.destroy(levels)
    jumps = [np.sqrt(kappa * (mean + 1)) * a, np.sqrt(kappa * mean) * a.dag()]
    return chi * (a.dag() * a - mean), qutip.thermal_dm(levels, mean), jumps


def chain(fields, rates):
    """The same for a Markov chain with rates[from, to], less its mean."""
    rates, size = np.array(rates, float), len(fields)
    chances = linalg.null_space(rates.T - np.diag(rates.sum(axis=1)))[:, 0]
    chances /= chances.sum()
    jumps = [np.sqrt(rates[i, j]) * qutip.projection(size, j, i) for i, j in zip(*np.nonzero(rates))]
    return qutip.Qobj(np.diag(fields - chances @ fields)), qutip.Qobj(np.diag(chances)), jumps


def by_hermite_orders(played, sigma, tau, orders):
    """Ornstein-Uhlenbeck noise along z, by QuTiP's hierarchy of equations of motion."""
    from qutip.solver.heom import BosonicBath, HEOMSolver

    cycle, repeats, state = played
    bath, total = BosonicBath(SIGMA["z"], [sigma**2], [1 / tau], [], []), np.eye(4 * (orders + 1))
    for duration, rate in cycle:
        solver = HEOMSolver(sum(r * SIGMA[a] for r, a in zip(rate, "xyz")) / 2, bath, orders)
        total = linalg.expm(duration * solver.rhs(0).full()) @ total
    final = np.linalg.matrix_power(total, repeats)[:4, :4] @ ((1 + SIGMA[state]) / 2).full().ravel("F")
    return (SIGMA[state].full().ravel() @ final).real
