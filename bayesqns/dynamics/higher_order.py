"""The third and fourth orders of the Dyson and cumulant series, for classical noise with one coupling.

The noise is expanded in a small orthonormal frame, B(t) = sum_a b_a f_a(t): that of a `ca_spectra` component if there
is one, else eight windows. With G_a(t) = f_a(t) sum_u y_u(t) (-i [P_u, .]), the Dyson term of order k is

    D_k = sum <b_a1 ... b_ak> x the integral of G_a1(t1) ... G_ak(tk) over t1 > ... > tk,

whose integrals are computed once. The cumulants are K_3 = D_3 and K_4 = D_4 - D_2^2 / 2. The second order does not
pass through the frame, so what the frame misses of the noise is lost from these corrections only.
"""

import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from bayesqns import frames
from bayesqns.control.pauli import PauliBasis
from bayesqns.control.trace import Trace
from bayesqns.dynamics.ledger import Ledger
from bayesqns.dynamics.model import Model
from bayesqns.errors import InputError
from bayesqns.noise import tilted
from bayesqns.overlaps.linear import check_size
from bayesqns.overlaps.matrices import matmul

WINDOWS = 8

_MAX_FUNCTIONS = 48


class Projection:
    """The frame in which a model's higher moments are taken."""

    def __init__(self, model: Model) -> None:
        couplings = {text for noise in model.noise for text in noise.couplings()}
        framed = [(noise, basis) for noise in model.noise if (basis := noise.amplitude_basis()) is not None]
        if len(couplings) != 1 or any(noise.is_quantum for noise in model.noise):
            raise InputError("orders above 2 need classical noise with one coupling for all its components.")
        self.coupling, self.duration = couplings.pop(), None
        self.functions = frames.window(WINDOWS, 1.0).elements @ (WINDOWS**0.5 * np.eye(WINDOWS))
        if framed:
            owner, self.functions = framed[0]
            self.duration = owner.as_frame().duration
            if self.functions.size > WINDOWS or not all(n.is_gaussian or n is owner for n in model.noise):
                raise InputError(
                    "orders above 2 take one non-Gaussian ca_spectra of a small frame, beside Gaussian noise only."
                )

    def request(self, ledger: Ledger, time: float) -> np.ndarray:
        """The slots [a, b] of <b_a b_b>, for a row of this time."""
        n, duration = self.functions.size, self.duration or time
        slots, unit = ledger.reserve(1, n * n), np.eye(n * n)
        maps = (unit + unit.reshape(n, n, -1).swapaxes(0, 1).reshape(n * n, -1)) / (duration or 1.0) ** 2
        for owner, _ in ledger.couplings():
            ledger.request(owner, self.functions, np.array([duration]), maps, slots)
        return slots.reshape(n, n)

    def integrals(self, trace: Trace, time: float, order: int) -> np.ndarray:
        """[u1, ..., uk, entry]: what each distinct moment of that order adds to the overlap integrals of a trace."""
        n, duration = self.functions.size, self.duration or time
        if trace.size * n > _MAX_FUNCTIONS:
            raise InputError(
                f"at orders above 2, frame elements times control components may be at most {_MAX_FUNCTIONS}."
            )
        if not time:
            return np.zeros((trace.size,) * order + (len(tilted.index_sets(n, order)),))
        iterated = trace.scaled(time / duration).times(self.functions).iterated(order).reshape((trace.size, n) * order)
        flat = iterated.transpose(*range(0, 2 * order, 2), *range(1, 2 * order, 2)).reshape(trace.size**order, -1)
        return (flat @ _folding(n, order)).reshape((trace.size,) * order + (-1,)) * duration ** (
            order * (1.0 + trace.power)
        )


def moments(model: Model, covariance: jax.Array, time: Any) -> list[jax.Array]:
    """The distinct moments of orders 2, 3 and 4 of the amplitudes, given their covariance under all the components."""
    third, fourth = jnp.zeros(len(tilted.index_sets(len(covariance), 3))), tilted.pairings(covariance)
    for noise in model.noise:
        own_third, own_fourth = noise.higher_cumulants(WINDOWS, time)
        third += own_third
        fourth += own_fourth
    return [covariance[*tilted.index_sets(len(covariance), 2).T], third, fourth]


class HigherOrders(eqx.Module):
    """For controls c: the slots [c, a, b] of the covariance, and for each order the Dyson term [c, a, b, moment]."""

    slots: np.ndarray
    times: np.ndarray
    terms: tuple[np.ndarray, ...]
    fourth: bool = eqx.field(static=True)

    @classmethod
    def of(
        cls, ledger: Ledger, projection: Projection, basis: PauliBasis, controls: list[tuple[Trace, float]], order: int
    ) -> "HigherOrders":
        """For pairs of a control matrix and a time."""
        check_size(len(controls) * basis.size**2 * projection.functions.size**order / 10)
        slots = {time: projection.request(ledger, time) for time in dict.fromkeys(time for _, time in controls)}
        terms: list[list[np.ndarray]] = [[] for _ in range(2, order + 1)]
        for trace, time in controls:
            active = trace.active if len(trace.active) else np.ones(1, int)
            products = basis.generators[active]
            for k, collected in enumerate(terms, 2):
                products = products[..., None, :, :] @ basis.generators[active]
                collected.append(
                    np.tensordot(products, projection.integrals(trace[active], time, k), (range(k), range(k)))
                )
        times = np.array([time for _, time in controls])
        return cls(np.array([slots[time] for time in times]), times, tuple(map(np.array, terms)), order > 3)

    def __call__(self, integrals: jax.Array, model: Model) -> jax.Array:
        """K_3, or K_3 + K_4, as [a, b, control]."""
        found = jax.vmap(lambda covariance, time: moments(model, covariance, time))(integrals[self.slots], self.times)
        second, *others = (jnp.einsum("cabm,cm->abc", term, moment) for term, moment in zip(self.terms, found))
        return others[0] + others[1] - matmul(second, second) / 2 if self.fourth else others[0]


@functools.cache
def _folding(elements: int, order: int) -> np.ndarray:
    """[all indices, distinct entry] of a symmetric tensor."""
    ascending = np.sort(np.indices((elements,) * order).reshape(order, -1).T, axis=1)
    entry = np.unique(ascending, axis=0, return_inverse=True)[1]
    return np.eye(entry.max() + 1)[entry]
