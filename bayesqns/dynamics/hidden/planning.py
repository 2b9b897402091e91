"""Which rows need the hidden states, and which of those can be afforded."""

import itertools
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np

from bayesqns.control.table import Table
from bayesqns.dynamics.hidden.fast import FastNoise
from bayesqns.dynamics.hidden.following import Following, cell_length
from bayesqns.dynamics.hidden.program import Control, Program
from bayesqns.dynamics.hidden.propagation import SPARE_SQUARINGS, Group, Propagation
from bayesqns.dynamics.hidden.resolving import MOST_ELEMENTS, Reference, Resolver, Unaffordable
from bayesqns.dynamics.hidden.roles import Resolution, Roles
from bayesqns.dynamics.ledger import Integrals, Ledger
from bayesqns.dynamics.model import Model
from bayesqns.noise.base import Sum
from bayesqns.overlaps.matrices import norm, squarings_for
from bayesqns.runtime.compiling import QuickJit

# The error that a prediction may have, and the share of the noise's effect that it may be, down to a least error.
TOLERANCE = 2e-4
RELATIVE_TOLERANCE, _LEAST_TOLERANCE = 3e-3, 1e-9
# Meeting the share may make a control this many times as costly. Below the second tolerance, rounding starts to count.
_MOST_TIGHTENING, _FINE_TOLERANCE = 50, 2e-6

# Of a table with more controls than this, only so many are tried at first. If none needs the states, none gets them.
_TRIED_FIRST = 48
# After this many unaffordable controls in a row, the costlier ones are not tried.
_MOST_FAILURES = 3
# Planning may take this many seconds, and so many times the budget of one evaluation.
_PLANNING_SECONDS, _PLANNING_BUDGETS = 30.0, 10.0
# The most that following the fast noise from each state may add to one evaluation.
_FOLLOWING_SECONDS = 5.0
# About what it takes to compile one more group, in seconds.
_COMPILING = 1.0


class Demand(NamedTuple):
    """What a forward model is for.

    Attributes:
        seconds: About how long one evaluation may take.
        evaluations: About how often it will be evaluated.
        tolerance: The error allowed in each row, or in all. By default `TOLERANCE`, and less where noise does little.
        relative: That share of the noise's effect.
        following: The share of `seconds` that may go to following the fast noise from each hidden state.
        following_gain: That is costly, and must change a row by this many tolerances.
        is_forced: Whether rows get the hidden states even if they do not need them.
        is_eager: Whether they are tried even if the only state is the static share of fast noise.
        may_retreat: Whether Gaussian components may be taken at second order where their states are unaffordable.
    """

    seconds: float
    evaluations: float
    tolerance: Any = None
    relative: float = RELATIVE_TOLERANCE
    following: float = 0.25
    following_gain: float = 3.0
    is_forced: bool = False
    is_eager: bool = False
    may_retreat: bool = True


@dataclass
class Plan:
    """The `groups` to compile; the `values` [reference, row] that were found, NaN where none were; and the rows that
    are `unaffordable`. One evaluation takes about so many `seconds`."""

    values: np.ndarray
    unaffordable: np.ndarray
    groups: list[Group] = field(default_factory=list)
    seconds: float = 0.0


class _Member(NamedTuple):
    control: Control
    resolver: Resolver
    resolution: Resolution
    tolerance: float


def plan(
    table: Table,
    rows: np.ndarray,
    model: Model,
    known: list[Model],
    baseline: np.ndarray,
    demand: Demand,
    hamiltonian: np.ndarray,
) -> Plan:
    """For the `rows` (a mask) of a table, under a model that must be right at each of some `known` values.

    `baseline` [known, row] is what the second order gives for them, and `hamiltonian` is that of its frame.
    """
    controls = [(Control(sequence, time), own[rows[own]]) for sequence, time, own in table.by_control() if time]
    controls = sorted(((control, own) for control, own in controls if len(own)), key=lambda pair: pair[0].time)
    planner = _Planner(table, model, [Model(Sum(m.noise), m.qubit) for m in known], baseline, demand, hamiltonian)
    if len(controls) > 2 * _TRIED_FIRST and not demand.is_forced:
        trial = planner.run([controls[i] for i in np.linspace(0, len(controls) - 1, _TRIED_FIRST).astype(int)])
        if not trial.groups and not trial.unaffordable.any():
            return trial
    return planner.run(controls)


class _Planner:
    def __init__(
        self, table: Table, model: Model, known: list[Model], baseline: np.ndarray, demand: Demand, frame: np.ndarray
    ) -> None:
        self.table, self.model, self.known, self.baseline = table, model, known, baseline
        self.demand, self.hamiltonian, self.ideal = demand, frame, table.ideal()
        self.tolerances = np.broadcast_to(TOLERANCE if demand.tolerance is None else demand.tolerance, len(table))

    def run(self, controls: list[tuple[Control, np.ndarray]]) -> Plan:
        """Carry all the states where that is affordable. Elsewhere, take Gaussian components at second order."""
        found = Plan(np.full(self.baseline.shape, np.nan), np.zeros(len(self.table), bool))
        self.seconds_left = self.demand.seconds
        self.planning_left = _PLANNING_SECONDS + _PLANNING_BUDGETS * self.demand.seconds
        self.following_left = min(self.demand.following * self.demand.seconds, _FOLLOWING_SECONDS)
        for second_order in self._retreats() if self.demand.may_retreat else [()]:
            if controls:
                controls = self._place(Roles.of(self.model, second_order), controls, found)
        for _, rows in controls:
            found.unaffordable[rows] = True
        found.seconds = self.demand.seconds - self.seconds_left
        return found

    def _retreats(self) -> list[tuple[int, ...]]:
        """Sets of components to take at second order: none, all Gaussian ones but the strongest, and all of them."""
        longest = self.table.times.max()

        def strength(component: int) -> float:
            states = [known.noise[component].hidden_states(np) for known in self.known]
            return max(own.variance / (1 + norm(own.jumps) * longest) for own in states)

        gaussian = sorted((i for i in Roles.of(self.model).carried if self.model.noise[i].is_gaussian), key=strength)
        return list(dict.fromkeys([(), tuple(gaussian[:-1]), tuple(gaussian)]))

    def _place(self, roles: Roles, controls: list[tuple[Control, np.ndarray]], found: Plan) -> list:
        """Add the controls that need these roles to the plan. Return those that cannot be afforded."""
        ladders = [self.model.noise[component].state_counts for component in roles.carried]
        members, failed, failures = [], [], 0
        for (control, rows), resolver in zip(controls, self._resolvers(roles, controls)):
            try:
                if failures >= _MOST_FAILURES or self.planning_left < 0:
                    raise Unaffordable
                resolution, values, tolerance = self._resolve(resolver, ladders, rows)
            except Unaffordable:
                failed.append((control, rows))
                failures += 1
                continue
            finally:
                self.planning_left -= resolver.spent
            found.values[:, rows], failures = values, 0
            if self.demand.is_forced or not (np.abs(values - self.baseline[:, rows]) <= tolerance).all():
                members.append(_Member(control, resolver, resolution, tolerance))
                self.seconds_left -= resolver.cost(resolution).seconds
        found.groups += self._groups(roles, members)
        return failed

    def _resolvers(self, roles: Roles, controls: list[tuple[Control, np.ndarray]]) -> Any:
        """One for each control, made when it is needed."""
        played, ledger, table = [control for control, _ in controls], Ledger(self.model), self.table
        fast = FastNoise.of(ledger, roles, played, self.hamiltonian) if roles.fast else None
        is_stationary = all(self.model.noise[i].is_stationary(table.times.max()) for i in roles.shared)
        may_follow = is_stationary and self.following_left > 0
        driven = [c for c, control in enumerate(played) if may_follow and cell_length(control, roles, self.hamiltonian)]
        following = Following.of(ledger, roles, [played[c] for c in driven], self.hamiltonian) if driven else None
        compiled = ledger.compile()
        references = [Reference(m, np.asarray(_integrals(compiled, m)) if fast else np.zeros(0)) for m in self.known]
        for c, (control, rows) in enumerate(controls):
            own_fast = jax.tree.map(lambda array, c=c: array[c : c + 1], fast)
            own_following = following[driven.index(c)] if following is not None and c in driven else None
            propagation = Propagation(
                Program.of([control], share=False), own_fast, own_following, roles, Resolution((), ()), table.basis
            )
            yield Resolver(propagation, references, table.states[rows], table.observables[rows])

    def _resolve(self, resolver: Resolver, ladders: list, rows: np.ndarray) -> tuple[Resolution, np.ndarray, float]:
        """The resolution, the values at it, and the tolerance that it meets."""
        tolerance = float(self.tolerances[rows].min())
        resolution = resolver.resolve(ladders, tolerance, self.seconds_left)
        values = resolver.values(resolution)
        relative = max(self.demand.relative * np.abs(values - self.ideal[rows]).max(), _LEAST_TOLERANCE)
        if self.demand.tolerance is None and relative < tolerance:
            tolerance = relative
            try:
                allowance = min(self.seconds_left, _MOST_TIGHTENING * resolver.cost(resolution).seconds + 1e-3)
                resolution = resolver.resolve(ladders, tolerance, allowance)
                values = resolver.values(resolution)
            except Unaffordable:
                pass
        following = resolution._replace(follows=True)
        if resolver.propagation.following is None or resolution.folds:
            return resolution, values, tolerance
        seconds = resolver.cost(following).seconds
        if seconds <= min(self.seconds_left, self.following_left) and self.planning_left > _PLANNING_SECONDS / 2:
            followed = resolver.values(following)
            if np.abs(followed - values).max() > self.demand.following_gain * tolerance:
                self.following_left -= seconds
                return following, followed, tolerance
        return resolution, values, tolerance

    def _groups(self, roles: Roles, members: list[_Member]) -> list[Group]:
        """Join the controls of unlike resolutions, while evaluating them at the finer one costs less than compiling."""
        sets: dict[Resolution, list[_Member]] = {}
        for member in members:
            sets.setdefault(member.resolution, []).append(member)

        def seconds(resolution: Resolution, own: Resolution) -> float:
            # The members of a set cost nearly in proportion, so the last one stands for all.
            return len(sets[own]) * sets[own][-1].resolver.cost(resolution).seconds

        def waste(pair: tuple[Resolution, ...]) -> float:
            return sum(seconds(_finer(*pair), own) - seconds(own, own) for own in pair)

        while pairs := [pair for pair in itertools.combinations(sets, 2) if pair[0].follows == pair[1].follows]:
            pair = min(pairs, key=waste)
            whole = sum(seconds(own, own) for own in sets)
            if waste(pair) > max(_COMPILING / self.demand.evaluations, 0.03 * len(sets) * whole):
                break
            joined = sets.pop(pair[0]) + sets.pop(pair[1])
            sets[_finer(*pair)] = sets.get(_finer(*pair), []) + joined
        return [group for resolution, own in sets.items() for group in self._within_memory(roles, resolution, own)]

    def _within_memory(self, roles: Roles, resolution: Resolution, members: list[_Member]) -> list[Group]:
        longest = max(member.resolver.program.durations.max() for member in members)
        # Rates far above the references' make no error, so long as the exponentials stay stable under them.
        fastest = sum(self._fastest_jumps(*pair) for pair in zip(roles.carried, resolution.states))
        spare = 0 if min(member.tolerance for member in members) < _FINE_TOLERANCE else SPARE_SQUARINGS
        needed = max(member.resolver.squarings for member in members) - spare
        squarings = max(needed, squarings_for(fastest * longest, accurate=False))
        elements = np.array([member.resolver.cost(resolution).elements for member in members])
        parts = (np.cumsum(elements) - 1) // MOST_ELEMENTS
        return [
            Group(
                roles,
                resolution._replace(squarings=squarings),
                [members[i].control for i in np.flatnonzero(parts == part)],
                1 << int(elements[parts == part].sum()).bit_length(),
            )
            for part in np.unique(parts)
        ]

    def _fastest_jumps(self, component: int, count: int) -> float:
        """The norm of a component's jumps, far out in its priors."""
        states = (noise.hidden_states(np, count) for noise in self.model.noise[component].over_priors(16))
        return max(0.0 if own.jumps is None else float(norm(own.jumps)) for own in states)


def _finer(first: Resolution, second: Resolution) -> Resolution:
    nodes, states = tuple(map(max, first.nodes, second.nodes)), tuple(map(max, first.states, second.states))
    return first._replace(nodes=nodes, states=states, folds=first.folds or second.folds)


_integrals = QuickJit(Integrals.__call__)
