"""Noise without hidden states, at second order beside the noise that has them.

On each control, a bath's C is split as

    C = static + white x delta(lag) + the remainder.

The two numbers are those with which a Ramsey row of that time, and the control itself, keep their decay exponents.
The static share joins the hidden state and the white share is a Lindblad term, so both act to all orders, and meet
every error that the slow noise makes in the pulses. The remainder adds exp(K) in the toggling frame.
"""

from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
from scipy import sparse

from bayesqns.control.pauli import PauliBasis
from bayesqns.control.toggling import CONTROL, control_matrix
from bayesqns.control.trace import Trace
from bayesqns.dynamics.generator import generator_map, generator_of
from bayesqns.dynamics.hidden.program import Control
from bayesqns.dynamics.hidden.roles import Roles
from bayesqns.dynamics.ledger import Ledger

FREE_EVOLUTION = Trace(np.array([0.0, 1.0]), np.ones((1, 1, 1)))

# A control whose filter is this near to a Ramsey row's cannot tell the two shares apart, and need not.
_NEARLY_RAMSEY = 1e-3


class Shares(NamedTuple):
    """The `static` variance and the `white` level [control, pool], and the remainder's K [control, a, b]."""

    static: Any
    white: Any
    remainder: Any


class FastNoise(eqx.Module):
    """Arrays are [control, pool, ...].

    Attributes:
        generators: The slots of the whole K [control, a, b].
        own, ramsey: The slots of tr I, for the control and for free evolution.
        per_static, per_white: K for a static variance of 1, and for a white level of 1.
        own_per_static, own_per_white: tr I for those.
    """

    generators: np.ndarray
    own: np.ndarray
    ramsey: np.ndarray
    per_static: np.ndarray
    per_white: np.ndarray
    own_per_static: np.ndarray
    own_per_white: np.ndarray
    times: np.ndarray

    @classmethod
    def of(cls, ledger: Ledger, roles: Roles, controls: list[Control], hamiltonian: np.ndarray) -> "FastNoise":
        """The toggling frame includes the static `hamiltonian`."""
        basis, times = controls[0].sequence.basis, np.array([control.time for control in controls])
        shape = len(controls), len(roles.pools)
        generators, own, ramsey = (
            ledger.reserve(shape[0], basis.size**2),
            ledger.reserve(*shape),
            ledger.reserve(*shape),
        )
        static, white = np.zeros((2, *shape, basis.size, basis.size))
        owners = [(owner, text) for owner, text in ledger.couplings() if owner[0] in roles.fast]
        for c, (sequence, time) in enumerate(controls):
            traces = {
                text: control_matrix(sequence, CONTROL if text == CONTROL else basis.operator(text), hamiltonian * time)
                for text in {text for _, text in owners}
            }
            for owner, text in owners:
                trace, slots = traces[text], generators[c]
                if not len(trace.active):
                    continue
                maps = generator_map(basis, tuple(trace.active))
                if owner[0] in roles.shared:
                    pool, scale = roles.pools.index(text), time ** (2.0 * trace.power)
                    static[c, pool], white[c, pool] = scale * time**2 * trace.ordered(), scale * time * trace.gram() / 2
                    maps, slots = _with_trace(maps, len(trace.active)), np.r_[slots, own[c, pool]]
                ledger.request(owner, trace[trace.active], times[[c]], maps, slots[None])
        for component in roles.shared:
            pool = roles.pools.index(ledger.model.noise[component].couples)
            ledger.request((component, 0), FREE_EVOLUTION, times, np.ones((1, 1)), ramsey[:, [pool]])
        return cls(
            generators.reshape(-1, basis.size, basis.size),
            own,
            ramsey,
            _generators(basis, static),
            _generators(basis, white),
            np.trace(static, axis1=2, axis2=3),
            np.trace(white, axis1=2, axis2=3),
            times[:, None],
        )

    def __call__(self, integrals: Any, other_static: Any, xp: Any) -> Shares:
        """Solve  ramsey = static T^2 / 2 + white T / 2  and  own = static own_per_static + white own_per_white.

        The static share may be negative as far as the variance of `other_static` noise [pool] allows.
        """
        own, as_static = integrals[self.own], 2 * integrals[self.ramsey] / self.times**2
        per_white = self.own_per_white + (self.own_per_white == 0)
        beyond_ramsey = self.own_per_white - self.own_per_static / self.times
        inverse = beyond_ramsey / (beyond_ramsey**2 + (_NEARLY_RAMSEY * per_white) ** 2)
        white = xp.maximum((own - as_static * self.own_per_static) * inverse, 0.0)
        static = xp.maximum(as_static - white / self.times, -other_static)
        white = xp.maximum((own - static * self.own_per_static) / per_white, 0.0)
        taken = static[..., None, None] * self.per_static + white[..., None, None] * self.per_white
        return Shares(static, white, integrals[self.generators] - taken.sum(axis=1))


def _with_trace(maps: Any, size: int) -> Any:
    """The maps, and one more output: tr I."""
    last = np.eye(size).reshape(1, -1)
    return sparse.vstack([maps, last], format="csr") if sparse.issparse(maps) else np.vstack([maps, last])


def _generators(basis: PauliBasis, integrals: np.ndarray) -> np.ndarray:
    flat = integrals.reshape(-1, basis.size, basis.size)
    return np.reshape([generator_of(basis, own) for own in flat], integrals.shape)
