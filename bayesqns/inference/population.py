"""Adaptive population MCMC: walkers, and a mixture that is fitted to where they have been.

Each round holds the mixture fixed, so that it is an ordinary Metropolis chain, and is longer than the last. Only the
last round is kept. A share of the proposal is always the prior (Hesterberg's defensive mixture), so that no part of the
posterior is out of reach.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesqns.dynamics.model import Model
from bayesqns.inference.atlas import inverse_root
from bayesqns.inference.chains import Observer, Transitions
from bayesqns.inference.mixture import Mixture
from bayesqns.inference.modes import Modes, climb
from bayesqns.inference.target import Density
from bayesqns.inference.walkers import Moves, Walk, walk


@dataclass(frozen=True)
class _Tuning:
    """The sampler's constants.

    Attributes:
        draws: What a walker keeps in a round.
        growth: Each round's spacing over the last one's.
        first_proposals: For each walker, the draws from which its start is picked.
        far_starts, far_spread, far_steps: The starts that are sent along the ridges: how many, how many times as widely
            as the prior, and for how many steps each climbs.
        first_prior_share, prior_share: Of the proposal: in those draws, and later.
        even_share: Of the proposal, what is spread evenly over its components.
        points_a_component: For each variable, the effective points that a component needs to be fitted well.
        most_components: Beyond the peaks' own. Each costs about as much as a few rows of a table.
        local_acceptance: What the local steps aim for.
        heavy: A point whose weight is this many times the evidence lies where the proposal is thin.
        most_missed: The share of the posterior that importance weights may find there, beyond what the walkers hold.
        most_drift: In standard errors, how far the walkers' mean may move within a round.
    """

    draws: int = 8
    growth: float = 1.6
    first_proposals: int = 8
    far_starts: int = 32
    far_spread: float = 1.3
    far_steps: int = 8
    first_prior_share: float = 0.25
    prior_share: float = 0.05
    even_share: float = 0.1
    points_a_component: int = 8
    most_components: int = 24
    local_acceptance: float = 0.35
    heavy: float = 10.0
    most_missed: float = 0.015
    most_drift: float = 4.0


_TUNING = _Tuning()
# Fewer than the effective draws that convergence takes, so that walkers which do not move cannot pass for converged.
WALKERS = 200
# The effective draws of each walker in a round at which R-hat and the effective sample sizes are seldom in doubt.
WELL_MIXED = 3.8


class Population:
    """Walkers on one density. `last` is their latest round, whose steps were `spacing` apart."""

    def __init__(
        self, target: Density, model: Model, modes: Modes, seed: list[int], observer: Observer, walkers: int = WALKERS
    ) -> None:
        self.target = target
        self.seed = seed
        self.observer = observer
        self.informed = target.informed
        self.rounds = 0
        self.spacing = 1
        self.step = 0.5
        self.independent = 0.7

        specs = model.specs()
        aliasing = [where.start for name, where in target.slices().items() if name in specs and specs[name].aliases]
        self.frequencies = np.flatnonzero(np.isin(self.informed, aliasing))
        size, count = len(self.informed), len(modes.points)
        factors = inverse_root(modes.precision[:, self.informed][:, :, self.informed])
        weights = special.softmax(modes.log_weights)
        self.fitted = Mixture(weights, modes.points[:, self.informed], factors @ factors.mT, np.arange(count))
        self.prior = Mixture(np.ones(1), np.zeros((1, size)), np.eye(size)[None], np.array([-1]))
        [starts] = observer.remember("starts", lambda: (self._starts(modes, walkers),))
        self.last = self._walk(starts, _TUNING.draws)

    def mix(self, effective_draws: float, most_spacing: int) -> bool:
        """Go on until each walker gives so many `effective_draws` a round, and nothing seems missed. Say if so."""
        while self.mixing.min() < effective_draws or self._has_drifted() or self._missed() > _TUNING.most_missed:
            if self.spacing >= most_spacing:
                return False
            self.advance()
        return True

    def advance(self) -> None:
        """Learn from the last round, and run a longer one."""
        self._learn()
        self.spacing = int(np.ceil(_TUNING.growth * self.spacing))
        self.last = self._walk(self.last.points[:, -1], _TUNING.draws)

    def transitions(self, count: int) -> Transitions:
        """So many states [count], one walker's after another's. They come from the last round, if that has enough."""
        walkers, draws = self.last.log_density.shape
        kept = self.last
        if count > walkers * draws:
            kept = self._walk(kept.points[:, -1], -(-count // walkers))
        elif count < walkers * draws:
            draws = -(-count // walkers)
            spread = np.linspace(kept.log_density.shape[1] - 1, 0, draws).round().astype(int)[::-1]
            kept = kept._replace(**{field: getattr(kept, field)[:, spread] for field in Walk._fields[:5]})

        def flat(array: np.ndarray) -> np.ndarray:
            return array.reshape(-1, *array.shape[2:])[:count]

        # The variables that the data do not inform are standard normal, and add their own terms to the log density.
        points = np.random.default_rng([*self.seed, self.rounds, 1]).normal(size=(count, self.target.size))
        points[:, self.informed] = 0.0
        log_density = flat(kept.log_density) - (points**2).sum(axis=1) / 2
        points[:, self.informed] = flat(kept.points)
        return Transitions(
            points=points,
            charts=flat(kept.peaks),
            log_density=log_density,
            diverging=np.zeros(count, bool),
            acceptance=flat(kept.acceptance),
            steps=np.full(count, self.spacing),
            energy=np.full(count, np.nan),
            log_step_size=np.full(count, np.nan),
        )

    @property
    def log_evidence(self) -> float:
        """By bridge sampling (Meng and Wong), between the walkers' states and the independent draws. The iteration is

        Z = mean over draws of [w / (s w / Z + t)] / mean over states of [1 / (s w / Z + t)],

        where s and t are the effective numbers of states and of draws.
        """
        states, draws = self.last.log_weights.ravel(), self.last.proposed
        log_states = np.log(len(self.last.points) * np.median(self.mixing))
        log_draws = np.log(len(draws))
        log_evidence = float(np.median(states))
        for _ in range(20):
            above = np.exp(draws - log_evidence - np.logaddexp(log_states + draws - log_evidence, log_draws))
            below = np.exp(-np.logaddexp(log_states + states - log_evidence, log_draws))
            log_evidence += np.log((above.mean() + 1e-300) / below.mean())
        return log_evidence

    @property
    def mixing(self) -> np.ndarray:
        """For each of `_watched`, the effective draws of a walker: its variance over that of the walkers' means."""
        watched = self._watched()
        return watched.var(axis=(0, 1)) / (watched.mean(axis=1).var(axis=0) + 1e-300)

    def _watched(self) -> np.ndarray:
        """[walker, draw, :]: each variable, and the log density."""
        return np.dstack([self.last.points, self.last.log_density])

    def _has_drifted(self) -> bool:
        early, late = np.split(self._watched(), 2, axis=1)
        changes = (late - early).mean(axis=1)
        errors = changes.std(axis=0) / np.sqrt(len(changes))
        return bool((np.abs(changes.mean(axis=0)) > _TUNING.most_drift * errors).any())

    def _missed(self) -> float:
        """Where the proposal is thin: the posterior's share by importance weights, less the walkers' share."""
        log_evidence = self.log_evidence
        weights = np.exp(np.minimum(self.last.proposed - log_evidence, 50))
        held = (self.last.log_weights - log_evidence > np.log(_TUNING.heavy)).mean()
        return float((weights * (weights > _TUNING.heavy)).mean() - held)

    def _proposal(self, prior_share: float) -> Mixture:
        fitted = self.fitted.with_even_share(_TUNING.even_share)
        return fitted.weighing(1 - prior_share).joined(self.prior.weighing(prior_share))

    def _starts(self, modes: Modes, walkers: int) -> np.ndarray:
        random = np.random.default_rng([*self.seed, 0])
        far = self._far_starts(modes, _TUNING.far_starts * walkers // WALKERS, random)
        return random.permutation(np.vstack([far, self._resampled_starts(walkers - len(far), random)]))

    def _far_starts(self, modes: Modes, count: int, random: np.random.Generator) -> np.ndarray:
        """By randomised maximum likelihood (Oliver, He and Reynolds): the peak under a prior with a random centre.

        Such peaks lie all along a ridge, however it bends. Walkers that set out from its middle alone would seem
        well mixed long before they had crept to its ends.
        """
        peaks = self.fitted.pick(count, random)
        centres = _TUNING.far_spread * random.normal(size=(count, self.target.size))
        to_first_order = modes.points[peaks] + np.linalg.solve(modes.precision[peaks], centres[..., None])[..., 0]
        return climb(self.target, to_first_order, steps=_TUNING.far_steps, centres=centres).points[:, self.informed]

    def _resampled_starts(self, walkers: int, random: np.random.Generator) -> np.ndarray:
        """By importance resampling, with the weights tempered until they leave enough distinct points."""
        proposal = self._proposal(_TUNING.first_prior_share)
        points = np.vstack([self.fitted.means, proposal.draw(_TUNING.first_proposals * walkers, random)])
        log_weights = self._log_density(points) - proposal.log_density(points)
        for temperature in np.geomspace(1, 1e4, 30):
            weights = special.softmax(log_weights / temperature)
            if 1 / (weights @ weights) > walkers / 4:
                break
        return points[random.choice(len(points), walkers, p=weights)]

    def _learn(self) -> None:
        """Refit the mixture, with new components where it was thinnest, and tune the moves."""
        last = self.last
        points = last.points.reshape(-1, len(self.informed))
        worth = len(last.points) * np.median(self.mixing)
        affordable = min(worth / (_TUNING.points_a_component * len(self.informed)), _TUNING.most_components)
        peaks = len(set(self.fitted.peaks))
        new_components = int(np.clip(affordable + peaks - 1 - len(self.fitted.weights), 0, 2 + self.rounds))
        thinnest = np.argsort(-last.log_weights[:, -1])[:new_components]
        if new_components:
            self.fitted = self.fitted.joined(self.fitted.components_at(last.points[thinnest, -1]))
        for _ in range(2 + 2 * bool(new_components)):
            self.fitted = self.fitted.refitted(points, worth)

        independent_rate, local_rate = last.rates
        self.independent = float(np.clip(3 * independent_rate, 0.25, 0.85))
        self.step = float(np.clip(self.step * np.exp(2 * (local_rate - _TUNING.local_acceptance)), 1e-3, 1.0))

    def _walk(self, starts: np.ndarray, draws: int) -> Walk:
        """The costly part, which the observer may have kept from an interrupted run."""
        self.rounds += 1
        self.observer.progress("sampling", self.rounds - 1, self.rounds)
        moves = Moves(self._proposal(_TUNING.prior_share), self.independent, self.step, self.frequencies)
        random = np.random.default_rng([*self.seed, self.rounds])

        def compute() -> Walk:
            return walk(self._log_density, starts, moves, draws, self.spacing, random)

        return Walk(*self.observer.remember(f"round-{self.rounds}", compute))

    def _log_density(self, points: np.ndarray) -> np.ndarray:
        latent = np.zeros((len(points), self.target.size))
        latent[:, self.informed] = points
        return self.target.log_density(latent)
