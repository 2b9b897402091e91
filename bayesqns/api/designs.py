"""What the summaries of gates and of decoupling sequences share."""

import numpy as np

from bayesqns.api.arguments import pulse_columns
from bayesqns.control.shapes import Shape


def cost_line(title: str, draws: np.ndarray) -> str:
    """A line of a table of costs: the mean, and for a posterior the 90% interval."""
    line = f"  {title:27}{draws.mean():.3e}"
    if len(draws) == 1:
        return line
    low, high = np.quantile(draws, [0.05, 0.95])
    return f"{line} ({low:.3e} to {high:.3e})"


def pulse_keys(width: float, shape: Shape) -> dict[str, float | str]:
    """The pulses' width and shape as JSON has them: a table's columns without their units."""
    return {name.split()[0]: value for name, value in pulse_columns(width, shape).items()}
