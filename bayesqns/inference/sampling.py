"""Running chains of NUTS: warm-up that learns the atlas, then draws until the diagnostics are met."""

import jax
import numpy as np

from bayesqns.dynamics.model import Model
from bayesqns.inference.atlas import Atlas
from bayesqns.inference.chains import FIRST_DRAWS, Chains, Observer, Transitions
from bayesqns.inference.copies import Copies
from bayesqns.inference.diagnostics import MAX_DIVERGENT
from bayesqns.inference.kernel import CHUNK, MAX_ROUNDS, Randomness, advance
from bayesqns.inference.modes import Modes
from bayesqns.inference.target import Target
from bayesqns.runtime.cores import in_threads

MAX_DRAWS = 4000

# The acceptance that each attempt aims for. A higher one takes smaller steps, and cures divergences.
_GOALS = (0.82, 0.95, 0.99, 0.998)
# Transitions of at most this many leapfrog steps mean that the atlas fits.
_EASY_STEPS = 8


def compile_ahead(target: Target, peaks: int) -> None:
    """Compile the sampler for the expected number of peaks, while the search is still running."""
    precision = np.tile(np.eye(target.size), (peaks, 1, 1))
    atlas = Atlas.laplace(Modes(np.zeros((peaks, target.size)), np.zeros(peaks), precision, np.zeros(peaks)))
    tuning = np.float64(0), np.zeros(CHUNK), np.float64(0), np.int64(1)
    randomness = Randomness.draw(np.random.default_rng(0), atlas)
    advance.prepare(target, jax.device_put(atlas), np.zeros(target.size), *tuning, randomness)


def sample(
    target: Target,
    model: Model,
    modes: Modes,
    seed: int,
    chains: int,
    draws: int | None,
    observer: Observer,
    are_aliases: bool = False,
) -> Chains:
    """`draws` a chain; or, if None, as many as it takes to converge, up to `MAX_DRAWS`."""
    run = _Run(target, modes, seed, chains, observer, are_aliases)
    # A flexible spectrum has steep walls wherever the data only bound it.
    flexible = any(prior.size > 1 for prior in target.priors)
    for attempt, goal in enumerate(_GOALS[1:] if flexible else _GOALS[:-1]):
        run.warm_up(goal, again=attempt > 0)
        parts, wanted = list[Transitions](), draws or FIRST_DRAWS
        while True:
            parts += run.advance("sampling", wanted, done=len(parts) * CHUNK)
            transitions = Transitions(*(np.concatenate(field, axis=1)[:, :wanted] for field in zip(*parts)))
            found = Chains.of(target, model, transitions)
            wrong = found.shortcomings
            diverges = transitions.diverging.mean() > MAX_DIVERGENT
            if not wrong or draws or diverges or wanted >= MAX_DRAWS // (1 if attempt else 2):
                break
            wanted = min(wanted * 3 // 2 // CHUNK * CHUNK, MAX_DRAWS)
        hopeless = goal > _GOALS[0] and transitions.diverging.mean() > 8 * MAX_DIVERGENT
        if not wrong or hopeless or (not diverges and (draws or attempt)):
            break
        run.learn(parts)
    return found


class _Run:
    def __init__(
        self, target: Target, modes: Modes, seed: int, chains: int, observer: Observer, are_aliases: bool
    ) -> None:
        self.target, self.seed, self.observer, self.chunks = target, seed, observer, 0
        self.copies = Copies.of(modes) if are_aliases else None
        self.atlas = Atlas.laplace(modes) if self.copies is None else self.copies.atlas()
        self.log_step_size, self.goal, self.rounds = np.log(0.8 / target.size**0.25), _GOALS[0], 1
        # Chains start on different peaks, so that R-hat shows it if they cannot pass between them.
        random = np.random.default_rng([seed, 1])
        heavy = np.flatnonzero(modes.log_weights > modes.log_weights[0] - 5)
        charts = np.resize(heavy, chains)
        self.points = self.atlas.sample(charts, random)
        for _ in range(30):
            poor = ~(target.log_density(self.points) > modes.log_density[charts] - 10 - 2 * target.size)
            if not poor.any():
                break
            self.points[poor] = (self.points[poor] + modes.points[charts[poor]]) / 2

    def warm_up(self, goal: float, again: bool) -> None:
        """Learn the atlas and the step size. That takes less long if the posterior is easy."""
        self.goal, history, easy = goal, list[Transitions](), False
        stages = (100, 200) if again else (50, 100, 150, 250)
        for index, length in enumerate(stages):
            parts = self.advance("warm-up", sum(stages[:index]) + length, sum(stages[:index]), sum(stages) + CHUNK)
            history = parts if index < 2 else history + parts
            easy = self.atlas.count == 1 and parts[-1].steps.mean() <= _EASY_STEPS and not parts[-1].diverging.any()
            if easy and index:
                break
            if not again or index:
                self.learn(history)
        self.advance("warm-up", sum(stages) + CHUNK, sum(stages) - CHUNK * (not easy), sum(stages) + CHUNK)

    def learn(self, parts: list[Transitions]) -> None:
        """Fit the atlas to these draws."""
        points, charts = (np.concatenate([getattr(p, name) for p in parts], axis=1) for name in ("points", "charts"))
        # Where trajectories are long, jumps are cheap beside them. In many dimensions, though, few are accepted.
        self.rounds = int(np.clip(parts[-1].steps.mean() / 6, 1, MAX_ROUNDS if self.target.size <= 24 else 1))
        points, charts = points.reshape(-1, self.target.size), charts.ravel()
        if self.copies is None:
            self.atlas = self.atlas.refitted(self.target, points, charts)
        else:
            self.copies = self.copies.refitted(points, charts)
            self.atlas = self.copies.atlas()

    def advance(self, stage: str, until: int, done: int, total: int | None = None) -> list[Transitions]:
        """Run every chain on, in chunks [chain, draw]. In warm-up the step size adapts, and is then shared."""
        parts, atlas = [], jax.device_put(self.atlas)
        for first in range(done, until, CHUNK):
            self.observer.progress(stage, first, total or until)
            gains = (stage == "warm-up") * 2 / (first - done + np.arange(CHUNK) + 4) ** 0.6

            def one(chain: int, gains: np.ndarray = gains) -> Transitions:
                randomness = Randomness.draw(np.random.default_rng([self.seed, 2, chain, self.chunks]), self.atlas)
                tuning = np.float64(self.log_step_size), gains, np.float64(self.goal), np.int64(self.rounds)
                return jax.device_get(advance(self.target, atlas, self.points[chain], *tuning, randomness))

            def every() -> tuple:
                chains = range(len(self.points))
                # The very first call compiles, and the others should not do that too.
                results = in_threads(one, chains) if self.chunks else [one(0), *in_threads(one, chains[1:])]
                return tuple(np.stack(field) for field in zip(*results))

            parts.append(Transitions(*self.observer.remember(f"chunk-{self.chunks}", every)))
            self.chunks += 1
            self.points, self.log_step_size = parts[-1].points[:, -1], parts[-1].log_step_size[:, CHUNK // 2 :].mean()
        return parts
