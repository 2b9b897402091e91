"""BFGS from many starts at once: each iteration is one batched call of the objective."""

from collections.abc import Callable

import numpy as np

Objective = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def descend(
    objective: Objective, starts: np.ndarray, iterations: int, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """The points reached and their values. `objective` gives values [n] and gradients [n, :] for any number of points.

    A start is finished when eight iterations have gained less than `tolerance` of its value.
    """
    points = np.array(starts)
    values, gradients = map(np.array, objective(points))
    inverse = np.tile(np.eye(points.shape[1]), (len(points), 1, 1))
    steps, active, earlier = np.ones(len(points)), np.isfinite(values), values.copy()
    for iteration in range(1, iterations + 1):
        moving = np.flatnonzero(active)
        if not len(moving):
            break
        directions = -(inverse[moving] @ gradients[moving, :, None])[..., 0]
        moves = directions * (steps[moving] / np.maximum(2 * np.linalg.norm(directions, axis=1), 1))[:, None]
        new_values, new_gradients = objective(points[moving] + moves)
        change = new_gradients - gradients[moving]
        curvature = (moves * change).sum(axis=1)
        better = new_values <= values[moving] + 1e-4 * (moves * gradients[moving]).sum(axis=1)

        # A rejected step has measured the curvature too.
        convex = curvature > 1e-10 * np.linalg.norm(moves, axis=1) * np.linalg.norm(change, axis=1)
        s, rho = moves[convex], 1 / curvature[convex, None, None]
        left = np.eye(points.shape[1]) - rho * s[:, :, None] * change[convex, None]
        inverse[moving[convex]] = (
            left @ inverse[moving[convex]] @ left.swapaxes(1, 2) + rho * s[:, :, None] * s[:, None]
        )
        inverse[moving[better & ~convex]] *= 3

        taken = moving[better]
        points[taken], values[taken], gradients[taken] = (
            points[taken] + moves[better],
            new_values[better],
            new_gradients[better],
        )
        steps[moving] = np.where(better, np.minimum(steps[moving] * 3, 1), steps[moving] / 2)
        if iteration % 8 == 0:
            active &= (earlier - values > tolerance * np.abs(values)) & (values > 1e-14)
            earlier = values.copy()
    return points, np.nan_to_num(values, nan=np.inf)
