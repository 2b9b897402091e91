"""From a table and its model to the density that is sampled, and that density's peaks."""

import dataclasses
import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import special

from bayesqns.control import curves as lab
from bayesqns.control.table import Table
from bayesqns.dynamics.forward import Forward, compile_forward
from bayesqns.dynamics.model import Model
from bayesqns.dynamics.refining import Recipe
from bayesqns.errors import InputError
from bayesqns.inference import independence
from bayesqns.inference.carrying import Carrier
from bayesqns.inference.chains import Observer
from bayesqns.inference.everyday.closed_form import ClosedForm
from bayesqns.inference.everyday.selection import Selection, inverted_sweeps
from bayesqns.inference.likelihood import NEVER, Counts, Likelihood, likelihood_of
from bayesqns.inference.modes import Modes, climb, find_modes, heaviest_first
from bayesqns.inference.padding import padded_target
from bayesqns.inference.sampling import compile_ahead
from bayesqns.inference.settings import Settings
from bayesqns.inference.target import Density, Target
from bayesqns.noise.base import Sum
from bayesqns.runtime.cores import cores

# A user's model is taken to have inverted sweeps only if that raises its log evidence by this much.
_INVERSION_LEAD = 5.0


@dataclasses.dataclass(frozen=True)
class Found:
    """A forward model, the posterior `density` under it in the form that is quickest to start, and the peaks.

    `compiled` gives the density in JAX. If the peaks `are_aliases`, they differ in little but their frequencies and
    phases. There is a `carrier` if the noise has hidden states that some row might need.
    """

    forward: Forward
    density: Density
    compiled: Callable[[], Target]
    modes: Modes
    are_aliases: bool
    carrier: Carrier | None = None

    @property
    def model(self) -> Model:
        """The model that is sampled."""
        return self.forward.model

    @property
    def log_evidence(self) -> float:
        """By Laplace's method."""
        return float(special.logsumexp(self.modes.log_weights))

    def refined_for(self, points: np.ndarray) -> "Found | None":
        """With a finer forward model, if these draws lie where the present one is not right."""
        if self.carrier is None or not self.carrier.adapt(points, may_coarsen=False):
            return None
        target = self.carrier.target
        modes = heaviest_first(climb(target, self.modes.points))
        return Found(self.carrier.forward, target, lambda: target, modes, self.are_aliases, self.carrier)


def search(table: Table, selection: Selection, settings: Settings, observer: Observer) -> Found:
    """The peaks of the selected model. If it leaves open at which end its sweeps start, the likelihood decides."""
    model = selection.model
    found = search_with(table, compile_forward(table, model, settings.method), settings, observer, selection)
    if model.readout.inverted is None and _may_have_inversions(table, model):
        inverted = inverted_sweeps(table, model)
        if inverted:
            rival = Model(Sum(model.noise), model.qubit, dataclasses.replace(model.readout, inverted=inverted))
            other = search_with(table, compile_forward(table, rival, settings.method), settings, observer)
            return other if other.log_evidence > found.log_evidence + _INVERSION_LEAD else found
    return found


def search_with(
    table: Table, forward: Forward, settings: Settings, observer: Observer, selection: Selection | None = None
) -> Found:
    """The peaks under one forward model, beginning with any that a selection knows of."""
    model, likelihood = forward.model, likelihood_of(table, forward.model.readout)
    compiled = functools.partial(padded_target, table, forward, settings.method)
    if selection is not None and selection.modes is not None and selection.sketch and forward.is_exact.all():
        return Found(forward, ClosedForm(selection.sketch), compiled, selection.modes, are_aliases=True)
    target, random = compiled(), np.random.default_rng([settings.seed, 0])
    starts = None if selection is None or selection.modes is None else selection.modes.points

    is_complete = selection is not None and selection.is_complete

    def peaks() -> Modes:
        if starts is not None and is_complete:
            return heaviest_first(climb(target, starts))
        _refuse_impossible(table, target, likelihood, random)
        return find_modes(target, model, table.times.max(), random, starts)

    recipe = Recipe(table, model, settings.method)
    may_carry = recipe.may_carry(forward)
    observer.progress("mode search", 0, 1)
    with ThreadPoolExecutor(1) as spare_core:
        if cores() > 1 and (settings.quick or may_carry or independence.is_worth_trying(target)):
            spare_core.submit(target.compile_curvature)
        elif cores() > 1:
            spare_core.submit(compile_ahead, target, 1 if starts is None else len(starts))
        modes = Modes(*observer.remember("modes-inverted" if model.readout.inverted else "modes", peaks))
    if forward.static_names and not forward.is_exact.all():
        # The second-order methods expand about a detuning, and now it is known which.
        best = target.evaluate(modes.points[:1], "values").values
        centre = {name: float(best[name][0]) for name in forward.static_names}
        recipe = recipe._replace(centre=centre)
        forward = recipe.compile()
        target = Target.of(forward, likelihood)
        modes = heaviest_first(climb(target, modes.points))
    carrier = Carrier(recipe, forward, target) if may_carry else None
    if carrier is not None:
        modes = carrier.settle(modes, starts, np.random.default_rng([settings.seed, 6]))
        forward, target = carrier.forward, carrier.target
    # Under a flexible spectrum, the search tells peaks apart by their frequencies alone.
    are_aliases = is_complete or (len(modes.points) > 1 and any(noise.is_flexible for noise in model.noise))
    return Found(forward, target, lambda: target, modes, are_aliases, carrier)


def _may_have_inversions(table: Table, model: Model) -> bool:
    """Whether some sweep starts on the wrong side: for counts, of zero; for a free scale, by the lead of other rows."""
    readout, observed = model.readout, np.asarray(table.observed)
    curve = readout.curve_index(table)
    curve = np.zeros(len(table), int) if curve is None else curve
    sweeps = np.where(lab.may_be_inverted(table, curve), readout.sweeps(table), "")
    if table.basis.qubits > 1 or table.joint is not None or not any(sweeps):
        return False
    if table.signal is not None:
        is_free = any(name.startswith("readout.contrast") for name in model.priors())
        return is_free and any(len(set(sweeps[curve == own])) > 1 for own in set(curve))
    firsts = [rows[table.times[rows].argmin()] for rows in (np.flatnonzero(sweeps == s) for s in set(sweeps) - {""})]
    return bool((observed[firsts] * table.ideal()[firsts] < 0).any() or (np.abs(table.ideal()[firsts]) < 0.5).any())


def _refuse_impossible(table: Table, target: Target, likelihood: Likelihood, random: np.random.Generator) -> None:
    """Refuse counts of an outcome that no value within the priors allows."""
    if not isinstance(likelihood, Counts) or target.forward.model.readout.outliers is not None:
        return
    p = (1 - target.evaluate(2 * random.normal(size=(64, target.size)), "signal").signal) / 2
    never_one, never_zero = (np.abs(chance).max(axis=0) < 10 * NEVER for chance in (p, 1 - p))
    ones, shots = likelihood.outcomes, likelihood.shots
    for row in np.flatnonzero((never_one & (ones > 0)) | (never_zero & (ones < shots)))[:1]:
        raise InputError(
            f"{table.origins[row]}: {ones[row]:.0f} ones in {shots[row]:.0f} shots are impossible under this model, "
            "which gives one outcome with certainty there. Give readout.p01 and readout.p10 priors."
        )
