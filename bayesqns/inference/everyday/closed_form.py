"""A sketch in the place of the compiled posterior, where its closed form holds for every row."""

import numpy as np

from bayesqns.inference.everyday.sketch import Sketch
from bayesqns.inference.target import Evaluation

# At most about this many points x rows are evaluated at once.
_BATCH = 200_000


class ClosedForm:
    """A `Density` in NumPy. It needs no compiling, so it serves a table of any shape at once."""

    def __init__(self, sketch: Sketch) -> None:
        self.sketch = sketch
        self.size = sketch.size
        self.scale = sketch.scale

    def slices(self) -> dict[str, slice]:
        """Each parameter's latent variables."""
        return self.sketch.slices

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """At latent points [n, size]."""
        # A proposal far out in the tails may overflow, and is then rejected.
        with np.errstate(all="ignore"):
            return self.sketch.log_density(points)

    def curvature(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As `Target.curvature`."""
        return self.sketch.curvature(points)

    def evaluate(self, points: np.ndarray, *fields: str) -> Evaluation:
        """As `Target.evaluate`, but with every field."""
        parts = [self._evaluate(batch) for batch in self.sketch.batches(points, _BATCH)]
        values = {name: np.concatenate([part.values[name] for part in parts]) for name in parts[0].values}
        arrays = {}
        for field in Evaluation._fields:
            if field != "values":
                arrays[field] = np.concatenate([getattr(part, field) for part in parts])
        return Evaluation(values=values, **arrays)

    def _evaluate(self, points: np.ndarray) -> Evaluation:
        sketch = self.sketch
        values = sketch.values(points)
        model = sketch.model.bind(values)
        played = sketch.played(values, model)
        is_as_stated = not sketch.phases and (sketch.signs > 0).all()
        stated = played if is_as_stated else sketch.played(values, model, as_stated=True)
        return sketch.outcomes.evaluation(points, sketch.slices, values, sketch.model, stated, played, np)
