"""A quick look: draws from the Laplace approximation at each peak, corrected and checked by importance weights."""

import numpy as np
from scipy import special

from bayesqns.dynamics.model import Model
from bayesqns.inference.atlas import Atlas
from bayesqns.inference.chains import Chains, Transitions, values_at
from bayesqns.inference.diagnostics import MIN_ESS
from bayesqns.inference.modes import Modes
from bayesqns.inference.target import Density

_PROPOSALS = 4096


def quick_look(target: Density, model: Model, modes: Modes, seed: int, chains: int, draws: int) -> tuple[Chains, float]:
    """Resampled draws, arranged as chains, and the effective number of independent ones among them."""
    random, atlas = np.random.default_rng([seed, 3]), Atlas.laplace(modes)
    charts = random.choice(len(atlas.means), _PROPOSALS, p=special.softmax(atlas.log_weights))
    points = atlas.sample(charts, random)
    log_density = target.log_density(points)
    proposal = np.concatenate([special.logsumexp(atlas.log_parts(part, np), axis=1) for part in np.split(points, 16)])
    weights = special.softmax(log_density - proposal)
    effective = float(1 / (weights**2).sum())
    # Systematic resampling adds the least noise of its own.
    marks = (np.arange(chains * draws) + random.uniform()) / (chains * draws)
    chosen = random.permutation(np.searchsorted(np.cumsum(weights)[:-1], marks)).reshape(chains, draws)
    nothing = np.zeros(chosen.shape)
    transitions = Transitions(points[chosen], charts[chosen], log_density[chosen], nothing > 0, *[nothing] * 4)
    wrong = (
        [f"the importance weights leave {effective:.0f} effective draws of {_PROPOSALS}"]
        if effective < 2 * MIN_ESS
        else []
    )
    return Chains(transitions, values_at(target, model, transitions.points), wrong), effective
