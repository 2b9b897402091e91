"""Hidden states in a fit: in the rows that need them where the posterior lies, as finely as their errors ask."""

import numpy as np

from bayesqns.dynamics.ensemble import Ensemble
from bayesqns.dynamics.forward import Forward
from bayesqns.dynamics.hidden.planning import Plan
from bayesqns.dynamics.refining import Recipe, extremes, for_likelihood, slow_parameters
from bayesqns.inference.likelihood import likelihood_of
from bayesqns.inference.modes import Modes, search_along
from bayesqns.inference.target import Evaluation, Target

# If every row were off by its tolerance in the worst way, no parameter would move by more than this many sd.
_BIAS = 0.25
_LOOSEST = 5e-3
# A forward model is replaced if it is off by this many tolerances rms, or costs this many times what it need.
_TOO_COARSE, _TOO_COSTLY = 2.0, 2.5
# An evaluation of fewer seconds than this costs a fit less than compiling another would.
_CHEAP = 2e-3
_ROUNDS = 4
# Points about the peaks stand in for the posterior: how many, how many sd out, and how far down in log density.
_POINTS, _SPREADS, _DEPTH = 96, (1.0, 2.0, 3.0), 12.0
_MOST_PEAKS, _FEW_LATENTS = 8, 16


class Carrier:
    """Keeps a fit's `forward` model and `target` fine enough. At first they are those of the second order."""

    def __init__(self, recipe: Recipe, forward: Forward, target: Target) -> None:
        self.recipe, self.forward, self.target = recipe, forward, target
        self._expanded_forward, self._expanded, self._seconds = forward, target, 0.0
        self._likelihood = likelihood_of(recipe.table, forward.model.readout)

    def settle(self, modes: Modes, starts: np.ndarray | None, random: np.random.Generator) -> Modes:
        """The peaks under a forward model that is right about them.

        The second order may have put its own peaks far from those, so each new model is searched again. `starts` are
        peaks of rows that it is right for.
        """
        starts = modes.points[:0] if starts is None else starts[:_MOST_PEAKS]
        for round_ in range(_ROUNDS):
            points = np.vstack([self._about(modes, random), starts[:1]])
            if not self.adapt(points, is_rough=round_ == 0):
                break
            model, points = self.forward.model, np.vstack([modes.points[:_MOST_PEAKS], starts])
            modes, starts = search_along(self.target, model, slow_parameters(model), points, random), starts[:0]
        return modes

    def adapt(self, points: np.ndarray, may_coarsen: bool = True, is_rough: bool = False) -> bool:
        """Compile another forward model, if the present one does not suit these latent points. Say if it did.

        One that `is_rough` is only for finding the way, and leaves out the costliest correction.
        """
        at = self._expanded.evaluate(points)
        chosen = extremes(self.forward.model, at.values)
        known = Ensemble(self.forward.model, at.values)[chosen]
        present = self.target.evaluate(points[chosen])
        tolerance = self._tolerances(present)
        models = [known.draw(i) for i in range(len(chosen))]
        # A search takes the slope along every latent variable, so it cannot afford that where there are many.
        demand, rows = for_likelihood(tolerance), (~self._expanded_forward.is_exact).sum()
        share = 0.0 if is_rough or self.target.size > _FEW_LATENTS else demand.following
        demand = demand._replace(following=share, following_gain=_TOO_COARSE * np.sqrt(rows))
        found = self.recipe.plan(self._expanded_forward, models, at.expectation[chosen], demand)
        errors = np.nan_to_num((found.values - present.expectation) / tolerance)
        is_coarse = ((errors**2).sum(axis=1) > _TOO_COARSE**2 * rows).any()
        is_costly = (
            may_coarsen and self._seconds > _TOO_COSTLY * found.seconds + _CHEAP and not found.unaffordable.any()
        )
        is_owed = self.recipe.method == "exact" and not self._seconds
        if is_coarse or is_costly or is_owed:
            self._take(found)
        return bool(is_coarse or is_costly or is_owed)

    def _take(self, found: Plan) -> None:
        self.forward, self._seconds = self.recipe.compile(found), found.seconds
        self.target = Target.of(self.forward, self._likelihood)

    def _about(self, modes: Modes, random: np.random.Generator) -> np.ndarray:
        """The peaks, and Laplace draws about them that are not much less probable."""
        peaks = np.arange(_POINTS) % min(len(modes.points), _MOST_PEAKS)
        factors = np.linalg.cholesky(np.linalg.inv(modes.precision[:_MOST_PEAKS]))
        normals = random.normal(size=(_POINTS, self.target.size)) * np.resize(_SPREADS, (_POINTS, 1))
        points = modes.points[peaks] + (factors[peaks] @ normals[..., None])[..., 0]
        is_plausible = self.target.log_density(points) > modes.log_density.max() - _DEPTH - self.target.size
        return np.vstack([modes.points[:_MOST_PEAKS], points[is_plausible]])

    def _tolerances(self, at: Evaluation) -> np.ndarray:
        """For each row, on the scale of the expectation value."""
        best = int(np.nan_to_num(at.log_density, nan=-np.inf).argmax())
        readout, curve = Ensemble(self.forward.model, at.values).draw(best).readout, self.forward.wiring.curve
        errors = np.sqrt(self._likelihood.variance(at.signal[best].clip(-0.99, 0.99), readout.by_row(curve, np), np))
        contrast = np.maximum(np.abs(readout.of_rows("contrast", curve, 1.0, np)), 1e-300)
        is_open = ~self._expanded_forward.is_exact
        return np.minimum(_BIAS * errors / contrast / np.sqrt(is_open.sum()), _LOOSEST) * np.ones(len(is_open))
