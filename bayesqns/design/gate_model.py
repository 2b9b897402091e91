"""The channel of back-to-back pulses as a differentiable function of their rotations, for many baths at once.

Within a pulse the control matrix is a power series in the pulse's running area psi. A frame that spans those powers
holds every pulse up to the largest angle, so each draw's CA-spectra are computed once, and a candidate gate costs
only its filter functions and one contraction. This is the paper's model reduction, at a tolerance of 1e-7.
"""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from bayesqns.control.pauli import PauliBasis
from bayesqns.control.shapes import Shape
from bayesqns.control.toggling import CONTROL
from bayesqns.control.trace import Trace
from bayesqns.dynamics import frozen
from bayesqns.dynamics.ensemble import Ensemble
from bayesqns.dynamics.model import Model
from bayesqns.dynamics.spectra import ordered_integrals
from bayesqns.frames.catalogue import repeated
from bayesqns.overlaps.linear import check_size
from bayesqns.overlaps.matrices import expm1, matmul


class Baths(eqx.Module):
    """What differs from draw to draw, with the draw as the last axis.

    Attributes:
        spectra: For each coupling, the CA-spectra [(n, m), draw].
        static: The qubit's own Hamiltonian times the gate's time [u, draw].
        decay: The gate's time over T1 [qubit, draw]. Its imaginary part is that times the z at which the qubit settles.
        offset: A correction added to the channel [a, b, draw].
    """

    spectra: tuple[Any, ...]
    static: Any
    decay: Any
    offset: Any


class GateModel(eqx.Module):
    """Everything that depends on neither the rotations nor the draw."""

    operators: tuple[Any, ...]
    from_series: np.ndarray
    areas: np.ndarray
    ordered: np.ndarray
    basis: PauliBasis = eqx.field(static=True)
    exponentiate: bool = eqx.field(static=True)

    def channels(self, rotations: jax.Array, baths: Baths) -> jax.Array:
        """The Pauli transfer matrices [a, b, draw] of pulses [pulse, u]."""
        return composed(*self.parts(rotations, baths), baths)

    def parts(self, rotations: jax.Array, baths: Baths) -> tuple[jax.Array, jax.Array]:
        """The noise-free transfer matrix, and the noise's channel [a, b, draw] before it, less the identity."""
        basis, terms = self.basis, self.from_series.shape[1]
        generators = jnp.tensordot(rotations / 2, basis.generators, 1)
        # The rotation at psi is exp((psi - 1/2) G) after that of the pulse's first half: both are series in G.
        first_half = np.array([0.5**k / math.factorial(k) for k in range(terms)])
        series = _power_series(jnp.vstack([first_half, self.from_series]), generators)
        halves = series[0]
        ideal, middles = jnp.eye(basis.size), []
        for half in halves:
            middles.append(_product(half, ideal))
            ideal = _product(half, middles[-1])
        middle = jnp.stack(middles)
        carried = _product(series[1:], middle).swapaxes(0, 1).reshape(-1, basis.size, basis.size)

        integrals = jnp.zeros((basis.size, basis.size, 1))
        for operator, spectra in zip(self.operators, baths.spectra):
            filters = (rotations[..., None] / 2 * middle).sum(axis=1) if operator is None else operator @ carried
            integrals += _contract(filters, spectra)
        drift: Any = 0.0
        if baths.decay is not None:
            for qubit, decay in enumerate(baths.decay):
                lowering = (basis.word("x", qubit) - 1j * basis.word("y", qubit)) @ carried
                gram = (lowering.T @ lowering.conj())[..., None] / 8
                integrals += gram.real * decay.real + 1j * gram.imag * decay.imag
        if baths.static is not None:
            # The first two Magnus terms. Dyson's series has the square of the first as well.
            filters = jnp.einsum("nuv,ud->nvd", carried, baths.static)
            drift = jnp.einsum("n,nud,uab->abd", self.areas, filters, basis.generators)
            twice = jnp.einsum("nud,nm,mvd->uvd", filters, self.ordered, filters)
            integrals += (twice - twice.swapaxes(0, 1)) / 2 if self.exponentiate else twice
        change = drift + _generator(basis, integrals)
        return ideal, expm1(change, largest=8.0) if self.exponentiate else change


def composed(ideal: jax.Array, change: jax.Array, baths: Baths) -> jax.Array:
    """The channels from their `parts`."""
    channels = ideal[..., None] + matmul(ideal[..., None], change)
    return channels if baths.offset is None else channels + baths.offset


def _power_series(coefficients: jax.Array, generators: jax.Array) -> jax.Array:
    """[n, pulse] is the sum over k of coefficients[n, k] G^k."""
    powers = jnp.stack([jnp.broadcast_to(np.eye(generators.shape[-1]), generators.shape), generators])
    if generators.shape[-1] > 4:
        while len(powers) < coefficients.shape[1]:
            powers = jnp.concatenate([powers, powers[1:] @ powers[-1]])
        return jnp.tensordot(coefficients, powers[: coefficients.shape[1]], 1)
    # One qubit's generator has G^3 = -angle^2 G, which leaves two polynomials in the angle.
    minus_square = -(generators**2).sum(axis=(1, 2)) / 2
    odd, even = (jnp.polyval(coefficients[:, k::2].T[::-1, :, None], minus_square, unroll=64) for k in (1, 2))
    result = coefficients[:, 0, None, None, None] * powers[0] + odd[..., None, None] * generators
    return result + even[..., None, None] * _product(generators, generators)


def _product(left: Any, right: Any) -> jax.Array:
    return (left[..., None] * right[..., None, :, :]).sum(axis=-2) if left.shape[-1] == 4 else left @ right


def _contract(filters: jax.Array, spectra: Any) -> jax.Array:
    """I[u, v, draw] = F S F^T. For few Pauli words it is faster to multiply the filters first."""
    count, size = filters.shape
    if size == 4:
        pairs = (filters.T[1:, None, :, None] * filters.T[None, 1:, None, :]).reshape(9, -1)
        return jnp.pad((pairs @ spectra).reshape(3, 3, -1), ((1, 0), (1, 0), (0, 0)))
    return jnp.einsum("nu,nmd,mv->uvd", filters, spectra.reshape(count, count, -1), filters)


def _generator(basis: PauliBasis, integrals: jax.Array) -> jax.Array:
    """K = sum_uv G_u (Re I[u, v] G_v + Im I[u, v] A_v), with G the commutator and A the anticommutator maps."""
    result: Any = 0.0
    for part, inner in ((integrals.real, basis.generators), (integrals.imag, 2 * basis.products.real))[
        : 1 + jnp.iscomplexobj(integrals)
    ]:
        if basis.qubits < 3:
            result += jnp.tensordot(np.einsum("uac,vcb->abuv", basis.generators, inner), part)
        else:
            result += jnp.einsum("uac,uvd,vcb->abd", basis.generators, part, inner)
    return jnp.asarray(result)


def build(
    ensemble: Ensemble, basis: PauliBasis, pulses: int, width: float, shape: Shape, fastest: float, exponentiate: bool
) -> tuple[GateModel, Baths]:
    """`fastest` bounds how many radians any operator is turned through by one pulse."""
    time, model = pulses * width, ensemble.model
    terms = next(k for k in range(8, 200) if (fastest / 2) ** k / math.factorial(k) < 1e-10)
    scales = np.array([fastest**k / math.factorial(k) for k in range(terms)])
    series = Trace.fit(lambda x: np.vander(shape.area(x) - 0.5, terms, increasing=True) * scales, shape.smooth_parts)
    _, sizes, right = np.linalg.svd(series.isometric(), full_matrices=False)
    kept = sizes > 1e-7 * sizes[0]
    # Orthonormal on the whole gate, so that a Gram matrix is a plain sum over the frame.
    frame = repeated(series @ (right[kept].T / sizes[kept] * np.sqrt(pulses)), pulses)
    from_series = sizes[kept, None] * right[kept] / fastest ** np.arange(terms) / np.sqrt(pulses)
    heights = repeated(Trace.fit(shape.height, shape.smooth_parts), pulses) @ (np.eye(pulses) * pulses / time)
    check_size(8 * len(ensemble) * frame.size**2)

    owners: dict[str, list] = {}
    for i, noise in enumerate(model.noise):
        for j, text in enumerate(noise.couplings()):
            owners.setdefault(text, []).append((i, j))
    spectra = []
    for text, members in owners.items():
        values = ordered_integrals(ensemble, members, heights if text == CONTROL else frame, np.array([time]))
        values = values.reshape(len(ensemble), -1).T
        spectra.append(np.ascontiguousarray(values if values.imag.any() else values.real))

    def own_terms(_: None, drawn: Model) -> tuple[Any, Any]:
        static = time * frozen.mean_hamiltonian(drawn, basis)
        decay = jnp.zeros(basis.qubits, complex)
        for term in drawn.qubit.relaxation_terms(basis):
            decay += time * drawn.qubit.rate(term) * (1 + 1j * term.towards) * np.isin(range(basis.qubits), term.qubits)
        return static, decay

    static = decay = None
    if len(frozen.static_operators(model, basis)) or model.qubit.t1 is not None:
        static, decay = (values.T if values.any() else None for values in ensemble.map(own_terms))
    operators = tuple(None if text == CONTROL else basis.operator(text) for text in owners)
    gate_model = GateModel(operators, from_series, frame.integral(), frame.ordered(), basis, exponentiate)
    return gate_model, Baths(tuple(spectra), static, decay, None)
