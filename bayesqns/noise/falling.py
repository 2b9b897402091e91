"""A prior on a spectrum that never rises, and on the static noise beside it.

The noise is a white floor, a coloured part whose slope varies smoothly, and a static part. Data fix their sums, the
decay exponents, far better than they fix any one of them. So the prior is written on those exponents and on how they
are shared out, which leaves the posterior without the bent ridges that priors on each part would give it.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bayesqns.parameters.priors import Prior

# The mean and the sd of the log of the total exponent, and of the logits of the two shares.
_TOTAL = (-1.0, 3.0)
_UNREFOCUSED = (-1.5, 4.0)
_COLOURED = (0.0, 3.5)
# The slope: its mean, the sd of its constant and of its varying part, and the distance in log w over which that varies.
_SLOPE, _SLOPE_SD, _BEND_SD, _BEND_LENGTH = 1.0, 0.7, 1.0, 1.0


class Falling(Prior):
    """S = floor + colour x shape(w), where -d log shape / d log w is the soft positive part of a Gaussian process.

    Two rows anchor it: a pulse train, and a Ramsey row if there is static noise. Each exponent is measured as the level
    of white noise that would give it. The latent variables are the Ramsey row's level, the share of it that the train
    refocuses, the coloured part's share of the most that it could be, and the slope.

    Attributes:
        modes: [point, k]: the slope's process, from its standard normal variables.
        integrated: [point, point]: from slopes to their integrals from the train's frequency.
        train, ramsey: The rows' levels for a unit of S at each point; each sums to 1.
        time: Of the Ramsey row, or else of the train.
    """

    modes: np.ndarray
    integrated: np.ndarray
    train: np.ndarray
    ramsey: np.ndarray | None
    time: float

    @classmethod
    def of(cls, frequencies: np.ndarray, train: np.ndarray, ramsey: np.ndarray | None, time: float) -> "Falling":
        """On frequencies that are evenly spaced in log w, given the rows' filters on them."""
        x = np.log(frequencies)
        distance = np.subtract.outer(x, x) / _BEND_LENGTH
        variances, modes = np.linalg.eigh(_SLOPE_SD**2 + _BEND_SD**2 * np.exp(-(distance**2) / 2))
        kept = np.argsort(-variances)[: len(x) // 5 + 2]
        # An eigenvector's sign is arbitrary, so each is made to start above zero.
        modes = modes[:, kept] * np.sqrt(variances[kept].clip(0)) * np.where(modes[0, kept] < 0, -1, 1)
        running = (np.tri(len(x)) - np.eye(len(x)) / 2) * (x[1] - x[0])
        train = train / train.sum()
        return cls(modes, running - train @ running, train, None if ramsey is None else ramsey / ramsey.sum(), time)

    @property
    def size(self) -> int:
        return 2 + (self.ramsey is not None) + self.modes.shape[1]

    def __call__(self, u: jax.Array) -> jax.Array:
        return self.parts(u, jnp)[0]

    def many(self, points: np.ndarray) -> np.ndarray:
        return self.parts(points, np)[0]

    def step_to_scale(self, log_factor: float) -> np.ndarray:
        """The latent step that multiplies all the noise by exp(log_factor)."""
        return np.eye(self.size)[0] * log_factor / _TOTAL[1]

    def rescaled(self, u: np.ndarray, ramsey: Any, train: Any) -> np.ndarray:
        """Latent points at which the Ramsey row's and the train's levels are so many times those at u.

        The Ramsey row decays at least as fast as the train.
        """
        total = np.exp(_TOTAL[1] * u[0])
        level = total * (1 - _share(_UNREFOCUSED, u[2], np)) * train
        total = np.maximum(total * ramsey, 1.02 * level)
        points = np.tile(u, (len(total), 1))
        points[:, 0] = np.log(total) / _TOTAL[1]
        points[:, 2] = (np.log(total / level - 1) - _UNREFOCUSED[0]) / _UNREFOCUSED[1]
        return points

    def parts(self, u: Any, xp: Any) -> tuple[Any, Any]:
        """The spectrum [..., point] and the static noise's sigma [...], at latent variables [..., size]."""
        process = _SLOPE + _applied(self.modes, u[..., -self.modes.shape[1] :], xp)
        slopes = (process + xp.sqrt(process**2 + 0.1)) / 2
        shape = xp.exp(-_applied(self.integrated, slopes, xp))
        shape = shape / (shape * self.train).sum(axis=-1, keepdims=True)
        total = xp.exp(_TOTAL[0] + _TOTAL[1] * u[..., :1]) / (2 * self.time)
        coloured = _share(_COLOURED, u[..., 1:2], xp)
        if self.ramsey is None:
            return total * (1 + coloured * (shape - 1)), None
        excess = total * _share(_UNREFOCUSED, u[..., 2:3], xp)
        level = total * _share((-_UNREFOCUSED[0], -_UNREFOCUSED[1]), u[..., 2:3], xp)
        # The coloured part may use up neither the train's level nor what the Ramsey row has in excess of it.
        surplus = (shape * self.ramsey).sum(axis=-1, keepdims=True) - 1
        strain = xp.maximum(surplus, 0.0) * level / excess
        colour = coloured * level / (1 + strain**4) ** 0.25
        static = xp.maximum(excess - colour * surplus, 1e-12 * excess)
        return level + colour * (shape - 1), xp.sqrt(static[..., 0] / self.time)


class Remainder(Prior):
    """The static noise that a `Falling` spectrum leaves over. It has no latent variables but the spectrum's."""

    spectrum: Falling | None

    @property
    def size(self) -> int:
        return 0

    def __call__(self, u: jax.Array) -> jax.Array:
        assert self.spectrum is not None
        return self.spectrum.parts(u, jnp)[1]

    def many(self, points: np.ndarray) -> np.ndarray:
        assert self.spectrum is not None
        return self.spectrum.parts(points, np)[1]


def _applied(matrix: Any, vectors: Any, xp: Any) -> Any:
    """matrix @ each vector. For JAX it is spelt out, so that it fuses with what follows."""
    return vectors @ matrix.T if xp is np else (vectors[..., None, :] * matrix).sum(axis=-1)


def _share(logit: tuple[float, float], u: Any, xp: Any) -> Any:
    return 1 / (1 + xp.exp(-logit[0] - logit[1] * u))
