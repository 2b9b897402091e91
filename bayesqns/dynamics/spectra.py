"""What a bath looks like without any control: its spectra in a frame, its correlation function, and S(w)."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from bayesqns.control.trace import Trace
from bayesqns.dynamics import higher_order
from bayesqns.dynamics.ensemble import Ensemble
from bayesqns.dynamics.ledger import Integrals, Ledger
from bayesqns.dynamics.model import Model
from bayesqns.errors import unknown
from bayesqns.frames import Frame

_GRID_STEP = 1024


def component_index(model: Model, name: str) -> int:
    """The place of a named noise component."""
    names = [noise.name for noise in model.noise]
    if name not in names:
        raise unknown("noise component", name, names)
    return names.index(name)


def ordered_integrals(
    ensemble: Ensemble, owners: list[tuple[int, int]], trace: Trace, durations: np.ndarray
) -> np.ndarray:
    """[draw, duration, n, m]: trace_n(t1) trace_m(t2) C(t1, t2) integrated over t1 > t2, for a real trace.

    C is the sum over `owners`, pairs of a component and one of its couplings.
    """
    ledger, count = Ledger(ensemble.narrowed()), trace.size**2
    identity = sparse.eye_array(count, dtype=complex)
    slots = ledger.reserve(len(durations), 2 * count)
    for owner in owners:
        ledger.request(owner, trace, durations, sparse.vstack([identity, -1j * identity], format="csr"), slots)
    values = ensemble.map(Integrals.__call__, ledger.compile()).reshape(-1, len(durations), 2, trace.size, trace.size)
    return values[:, :, 0] + 1j * values[:, :, 1]


def _owners(model: Model, component: int) -> list[tuple[int, int]]:
    """The couplings whose shares add up to the component's own C."""
    return [(component, 0)] if isinstance(model.noise[component].couples, str) else [(component, 0), (component, 2)]


def ca_spectra(ensemble: Ensemble, frame: Frame, components: list[int]) -> np.ndarray:
    """The control-adapted spectra [draw, n, m]: phi_n(t1) phi_m(t2) C(t1, t2) integrated over t1 > t2."""
    elements, owners = frame.elements, [owner for c in components for owner in _owners(ensemble.model, c)]
    mixing = np.eye(len(frame))
    if np.iscomplexobj(elements.coefficients):
        parts = np.concatenate([elements.coefficients.real, elements.coefficients.imag], axis=2)
        elements, mixing = Trace(elements.edges, parts), np.hstack([mixing, 1j * mixing])
    return mixing @ ordered_integrals(ensemble, owners, elements, np.array([frame.duration]))[:, 0] @ mixing.T


def higher_ca_spectra(ensemble: Ensemble, frame: Frame, order: int) -> np.ndarray:
    """[draw, n1, ..., nk]: phi_n1(t1) ... phi_nk(tk) <B(t1) ... B(tk)> integrated over t1 > ... > tk, k = 3 or 4."""
    ledger = Ledger(ensemble.narrowed())
    projection = higher_order.Projection(ledger.model)
    slots = projection.request(ledger, frame.duration)

    def found(integrals: Integrals, model: Model) -> jax.Array:
        return higher_order.moments(model, integrals(model)[slots], frame.duration)[order - 2]

    weights = projection.integrals(frame.elements, frame.duration, order)
    return np.tensordot(ensemble.map(found, ledger.compile()), weights, (1, order))


def standard_spectra(ensemble: Ensemble, frame: Frame, components: list[int]) -> np.ndarray:
    """The standard picture's spectra [draw, n, m]: the same integral over all t1 and t2."""
    conjugate = Frame(Trace(frame.elements.edges, frame.elements.coefficients.conj()), frame.duration)
    return ca_spectra(ensemble, frame, components) + ca_spectra(ensemble, conjugate, components).conj().swapaxes(1, 2)


def correlation(ensemble: Ensemble, component: int, duration: float, cells: int) -> np.ndarray:
    """C(t1, t2) [draw, cell, cell] on equal cells of time: averaged over them if stationary, else at their middles."""
    step = duration / cells
    if not ensemble.narrowed().noise[component].is_stationary(duration):
        t = step * (np.arange(cells) + 0.5)
        later, earlier = np.maximum.outer(t, t), np.minimum.outer(t, t)

        def values(_: None, model: Model) -> jax.Array:
            noise: Any = model.noise[component]
            return jnp.broadcast_to(noise.C(later, earlier), later.shape)

        ordered = ensemble.map(values, None)
    else:
        # The integral for free evolution is C integrated twice, so its second differences are the cell averages.
        free = Trace(np.array([0.0, 1.0]), np.ones((1, 1, 1)))
        twice = ordered_integrals(ensemble, _owners(ensemble.model, component), free, step * np.arange(cells + 1))[
            ..., 0, 0
        ]
        by_lag = np.hstack([2 * twice[:, 1:2].real, np.diff(twice, 2, axis=1)]) / step**2
        ordered = by_lag[:, np.abs(np.subtract.outer(np.arange(cells), np.arange(cells)))]
    return ordered if not ordered.imag.any() else np.where(np.tri(cells, dtype=bool), ordered, ordered.conj())


def by_coupling(model: Model) -> dict[str, list[int]]:
    """The components that have an S(w), grouped by what they couple to."""
    groups: dict[str, list[int]] = {}
    for index, noise in enumerate(model.noise):
        if hasattr(noise, "S"):
            groups.setdefault(noise.couplings()[0], []).append(index)
    return groups


def spectrum(ensemble: Ensemble, components: list[int], omega: np.ndarray) -> np.ndarray:
    """The sum of the components' S(w), as [draw, frequency]."""
    omega, baths = np.asarray(omega, float), ensemble.model.noise
    total, compiled = np.zeros((len(ensemble), len(omega))), []
    for index in components:
        own = baths[index].spectrum_of_draws(ensemble.draws_of(baths[index].name), omega)
        if own is None:
            compiled.append(index)
        else:
            total += own
    if not compiled:
        return total
    # Grids of like length share their compiled code.
    padded = np.resize(omega, -(-len(omega) // _GRID_STEP) * _GRID_STEP)
    return total + ensemble.map(_summed_spectrum, (padded, dict.fromkeys(compiled)))[:, : len(omega)]


def _summed_spectrum(arguments: tuple, model: Model) -> Any:
    omega, components = arguments
    baths: list[Any] = [model.noise[c] for c in components]
    return sum(bath.S(omega) for bath in baths) * jnp.ones_like(omega)
