"""Collects the overlap integrals that a table needs, and hands out their places in one flat vector."""

from collections import defaultdict
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from bayesqns.control.trace import Trace
from bayesqns.dynamics.model import Model, blaming
from bayesqns.overlaps.linear import Overlap, Request


class Integrals(eqx.Module):
    """The compiled overlaps. `owners[i]` is the component and the coupling that overlap i belongs to."""

    overlaps: tuple[Overlap, ...]
    owners: tuple[tuple[int, int], ...] = eqx.field(static=True)
    in_order: tuple[bool, ...] = eqx.field(static=True)
    size: int = eqx.field(static=True)

    def __call__(self, model: Model) -> jax.Array:
        """Every slot, summed over the baths of a model whose values are filled in."""
        total = jnp.zeros(self.size)
        for overlap, (component, coupling), in_order in zip(self.overlaps, self.owners, self.in_order):
            noise = model.noise[component]
            values = noise.shares()[coupling] * overlap(noise)
            total = total + values if in_order else total.at[overlap.slots].add(values)
        return total


class Ledger:
    """A list of requests for each coupling of each component."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.size = 0
        self._requests: dict[tuple[int, int], list[Request]] = defaultdict(list)

    def couplings(self) -> list[tuple[tuple[int, int], str]]:
        """Each owner, with the text of its coupling. Frozen components need no integrals: they act as static terms."""
        baths = [(i, noise) for i, noise in enumerate(self.model.noise) if not noise.is_frozen]
        return [((i, j), text) for i, noise in baths for j, text in enumerate(noise.couplings())]

    def reserve(self, *shape: int) -> np.ndarray:
        """New slots."""
        first, self.size = self.size, self.size + int(np.prod(shape))
        return np.arange(first, self.size).reshape(shape)

    def request(
        self, owner: tuple[int, int], trace: Trace, durations: np.ndarray, maps: Any, slots: np.ndarray
    ) -> None:
        """Add Re(maps @ I) of the owner's bath to the slots [duration, output]."""
        if not self.model.noise[owner[0]].is_quantum:
            maps = maps.real
        wanted, lasting = np.flatnonzero(abs(maps).sum(axis=1)), durations > 0
        if len(wanted) and lasting.any() and len(trace.active):
            self._requests[owner].append(Request(trace, durations[lasting], maps[wanted], slots[lasting][:, wanted]))

    def compile(self) -> Integrals:
        """Integrate all that was requested."""
        overlaps = []
        for (component, _), requests in self._requests.items():
            with blaming(self.model.noise[component]):
                overlaps.append(self.model.noise[component].compile(requests))
        size = max(self.size, 1)
        in_order = tuple(np.array_equal(overlap.slots, np.arange(size)) for overlap in overlaps)
        return Integrals(tuple(overlaps), tuple(self._requests), in_order, size)
