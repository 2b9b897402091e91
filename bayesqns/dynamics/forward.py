"""The forward model: compiled once for a table, then a pure function of the parameters."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from bayesqns.control.table import Table
from bayesqns.dynamics.channels import compile_channels
from bayesqns.dynamics.exact import Member, compile_paths, obstacle
from bayesqns.dynamics.hidden.propagation import Group, compile_group
from bayesqns.dynamics.hidden.roles import offers_hidden_states
from bayesqns.dynamics.ledger import Integrals, Ledger
from bayesqns.dynamics.methods import check_method
from bayesqns.dynamics.model import Model
from bayesqns.dynamics.paths import Stretches
from bayesqns.dynamics.readout import Wiring
from bayesqns.dynamics.statics import frame_hamiltonian
from bayesqns.errors import InputError, unknown
from bayesqns.overlaps.linear import Linear

# Paths of one row, and of a whole table. A likelihood is called many thousand times, so it can afford fewer.
MAX_ROW_PATHS = 4**10
MAX_PATHS = 40_000_000
LIKELIHOOD_PATHS = 600_000


class Forward(eqx.Module):
    """Expectation values of a table's rows. It works under `jit`, `vmap` and `grad`, and is itself a pytree.

    Call it with a dictionary from the names of the parameters that have priors to values within those priors.
    `method` is "exact" only if every row is; `is_exact` says which rows are. `is_hidden` says which carry the hidden
    states of slow noise: they are exact unless there is fast noise, which they take at second order.
    """

    model: Model
    integrals: Integrals
    blocks: tuple[Any, ...]
    order: np.ndarray | None
    is_exact: np.ndarray
    is_hidden: np.ndarray
    wiring: Wiring
    names: tuple[str, ...] = eqx.field(static=True)
    method: str = eqx.field(static=True)
    expansion: str = eqx.field(static=True)

    def __call__(self, values: Mapping[str, Any] | None = None) -> jax.Array:
        """The expectation value of each row."""
        return self.expectation(self.bound(values))

    def signal(self, values: Mapping[str, Any] | None = None) -> jax.Array:
        """The mean signal of each row: the expectation value with the readout applied."""
        return self.measure(self.bound(values))[1]

    @property
    def static_names(self) -> list[str]:
        """The terms of the static Hamiltonian that have priors."""
        return [name for name in self.names if name.startswith(("qubit.detuning", "qubit.zz"))]

    @property
    def is_expanded(self) -> np.ndarray:
        """The rows that take all their noise by the `expansion`."""
        return ~self.is_exact & ~self.is_hidden

    @property
    def is_linear(self) -> bool:
        """Whether every bath's integrals are one product of a matrix and a vector."""
        return all(isinstance(overlap, Linear) for overlap in self.integrals.overlaps)

    def about(self, rows: np.ndarray) -> "Forward":
        """A copy that says of these rows alone how they are computed. It is not for evaluating."""
        return dataclasses.replace(self, is_exact=self.is_exact[rows], is_hidden=self.is_hidden[rows])

    def bound(self, values: Mapping[str, Any] | None) -> Model:
        """The model with `values` in place of its priors."""
        values = values or {}
        for name in values:
            if name not in self.names:
                raise unknown("parameter with a prior", name, self.names)
        if missing := [name for name in self.names if name not in values]:
            raise InputError(f"no value was given for {', '.join(missing)}. Every parameter with a prior needs one.")
        return self.model.bind(values)

    def expectation(self, model: Model) -> jax.Array:
        """The expectation values under a model from `bound`."""
        return self.as_played(model)[0]

    def as_played(self, model: Model) -> tuple[jax.Array, jax.Array]:
        """The expectation values as the table states the rows, and with the readout's phases and inversions."""
        integrals = self.integrals(model)
        results = jnp.concatenate([block(integrals, model) for block in self.blocks])
        results = results if self.order is None else results[self.order]
        wiring = self.wiring
        stated, across = jnp.split(results, [len(self.is_exact)])
        played = stated
        if wiring.phased is not None:
            phases = jnp.asarray(model.readout.phase)
            turned = jnp.cos(phases)[wiring.phase] * stated[wiring.phased] + jnp.sin(phases)[wiring.phase] * across
            played = stated.at[wiring.phased].set(turned, indices_are_sorted=True, unique_indices=True)
        return stated, played if wiring.signs is None else wiring.signs * played

    def measure(self, model: Model) -> tuple[jax.Array, jax.Array]:
        """The expectation values and the mean signals under a model from `bound`."""
        stated, played = self.as_played(model)
        return stated, model.readout.signal(played, self.wiring.curve, self.wiring.joint)

    def recorded(self, model: Model, expectation: jax.Array) -> jax.Array:
        """The readout of a model from `bound`, applied to its expectation values."""
        if self.wiring.phased is not None:
            return self.measure(model)[1]
        played = expectation if self.wiring.signs is None else self.wiring.signs * expectation
        return model.readout.signal(played, self.wiring.curve, self.wiring.joint)


def compile_forward(
    table: Table,
    model: Model,
    method: str = "auto",
    paths: int = LIKELIHOOD_PATHS,
    centre: Mapping[str, Any] | None = None,
    groups: Iterable[Group] = (),
) -> Forward:
    """Do all the work that depends on the control alone.

    Args:
        paths: How many paths "auto" may spend on the sum over paths.
        centre: Likely values of the detunings. The cumulant and Dyson methods expand about them.
        groups: The controls that carry hidden states. `refining.Recipe.plan` finds them, and until then there are none.
    """
    check_method(method)
    model = model.resolved(table)
    wiring, count = model.readout.wiring(table), len(table)
    table = _with_quadratures(table, wiring.phased)
    exact, others = _share_out(table, model, method, MAX_PATHS if method == "exact" else paths)
    ledger = Ledger(model)
    compiled: list[tuple[Any, np.ndarray]] = [compile_paths(ledger, table, members) for members in exact]
    is_exact, is_hidden = np.zeros((2, len(table)), bool)
    for _, rows in compiled:
        is_exact[rows] = True
    for group in groups:
        block, rows = compile_group(ledger, table, group, frame_hamiltonian(model, table.basis, centre or {}))
        compiled.append((block, rows))
        is_hidden[rows], is_exact[rows] = True, not group.roles.fast
    order = max((noise.cumulant_order for noise in model.noise), default=2)
    expansion = f"cumulant{order}" if method in ("auto", "exact") else method
    if others := [(sequence, rows[~is_hidden[rows]]) for sequence, rows in others if not is_hidden[rows].all()]:
        compiled += compile_channels(ledger, table, others, expansion, centre or {})
    places = np.argsort(np.concatenate([rows for _, rows in compiled]))
    return Forward(
        model,
        ledger.compile(),
        tuple(block for block, _ in compiled),
        None if np.array_equal(places, np.arange(len(table))) else places,
        is_exact[:count],
        is_hidden[:count],
        wiring,
        tuple(model.priors()),
        "exact" if is_exact.all() else f"exact+{expansion}" if is_hidden.any() else expansion,
        expansion,
    )


def _with_quadratures(table: Table, rows: np.ndarray | None) -> Table:
    """The table, followed by some of its rows again with the measured axis turned through 90 degrees about z."""
    if rows is None:
        return table
    across = table.basis.turned_about_z(table.observables[rows], np.full(len(rows), np.pi / 2))
    longer = dataclasses.replace(table, joint=None)[np.r_[: len(table), rows]]
    return dataclasses.replace(longer, observables=np.vstack([table.observables, across]))


def _by_paths(table: Table, members: list[Member], relaxes: bool) -> list[list[Member]]:
    """Under T1, rows of one stretch that are measured across z take one path and the others several. Part them."""
    if not relaxes or len(members[0][0]) > 1:
        return [members]
    is_across = table.observables[:, 3] == 0
    parts = [[(cut, rows[is_across[rows] == side]) for cut, rows in members] for side in (True, False)]
    return [kept for part in parts if (kept := [(cut, rows) for cut, rows in part if len(rows)])]


def _share_out(table: Table, model: Model, method: str, budget: int) -> tuple[list[list[Member]], list]:
    """The sequences for the sum over paths, by their number of stretches, and the others."""
    if method not in ("auto", "exact"):
        return [], table.by_sequence()
    candidates, others = defaultdict(list), []
    must_sum = method == "exact" and not offers_hidden_states(model)
    for sequence, rows in table.by_sequence():
        reason = obstacle(model, sequence)
        if reason is None:
            cut = Stretches.of(sequence)
            candidates[len(cut)].append((sequence, cut, rows))
        elif must_sum:
            raise InputError(
                f"{table.origins[rows[0]]}: the exact method does not apply, since {reason}, and it cannot carry this "
                "noise as a hidden state. Use auto."
            )
        else:
            others.append((sequence, rows))
    exact, size = [], table.basis.size
    # Paths merge with their conjugates, and under classical noise with all that have the same differences.
    distinct = size if any(noise.is_quantum for noise in model.noise) else 3**table.basis.qubits
    for count, members in sorted(candidates.items()):
        cost = sum(len(rows) for _, _, rows in members) * distinct**count // 3 * (count > 1)
        if size**count <= MAX_ROW_PATHS and cost <= budget:
            budget -= cost
            exact += _by_paths(table, [(cut, rows) for _, cut, rows in members], model.qubit.t1 is not None)
        elif must_sum:
            raise InputError(
                f"{table.origins[members[0][2][0]]}: {count - 1} pulses branch the sum over paths, which is beyond the "
                f"limits of the exact method ({MAX_ROW_PATHS} paths a row, {MAX_PATHS} a table). Use auto."
            )
        else:
            others += [(sequence, rows) for sequence, _, rows in members]
    return exact, others
