"""Each curve's contrast and offset, integrated out.

They enter the signal linearly, so under normal priors their posterior given all the other parameters is normal too. The
search and the chains then see only the marginal likelihood, and the two are drawn afterwards.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import jax.scipy.special
import numpy as np
from scipy import special

from bayesqns.dynamics.readout import Readout
from bayesqns.parameters.priors import ScalarPrior
from bayesqns.parameters.pytree import Pytree

_MAX_MEMBERSHIP = 20_000_000
# The normal distribution's tail is followed to this many standard deviations, where it is still above rounding.
_FAR = 30.0


class ScaleFit(NamedTuple):
    """The likeliest `contrast` and `offset` [..., curve], and what the marginal likelihood needs of them.

    Attributes:
        contrast_sd, offset_sd: The sd of the contrast, and of the offset once the contrast is known.
        lever: How far the offset falls for a unit of contrast.
        pulls: [..., 2 curves]: both, in standard deviations of their priors.
        log_factor: The log marginal likelihood, less the log-likelihood at the likeliest values.
    """

    contrast: Any
    offset: Any
    contrast_sd: Any
    offset_sd: Any
    lever: Any
    pulls: Any
    log_factor: Any


class LinearScale(Pytree):
    """The priors [mean or sd, curve], and which curve each row is in. `polarity` is the sign of a half-normal prior."""

    members: np.ndarray
    contrast_prior: np.ndarray
    offset_prior: np.ndarray
    polarity: np.ndarray
    names: tuple[tuple[str, str], ...] = eqx.field(static=True)

    @classmethod
    def of(cls, readout: Readout, curve: np.ndarray | None, rows: int) -> "LinearScale | None":
        """None unless every curve has a normal (or half-normal) contrast and a normal offset, and no outliers."""
        contrasts, offsets = (
            {f"readout.{name}": value for name, value, _ in readout.entries() if name.startswith(key)}
            for key in ("contrast", "offset")
        )
        are_normal = all(_is_normal(p, "halfnormal") for p in contrasts.values()) and all(
            _is_normal(p) for p in offsets.values()
        )
        count = len(contrasts)
        if not (are_normal and 0 < count == len(offsets) <= _MAX_MEMBERSHIP / rows) or readout.outliers is not None:
            return None
        members = np.ones((rows, 1)) if curve is None or count == 1 else np.eye(count)[curve]
        means, sds = np.array([p.numbers for p in contrasts.values()]).T
        polarity = np.sign(sds) * [p.family == "halfnormal" for p in contrasts.values()]
        offset_prior = np.array([p.numbers for p in offsets.values()]).T
        return cls(members, np.array([means, np.abs(sds)]), offset_prior, polarity, tuple(zip(contrasts, offsets)))

    def fit(self, shape: Any, outcomes: Any, weights: Any, xp: Any = jnp) -> ScaleFit:
        """Weighted least squares of outcomes = offset + contrast x shape [..., row], with the priors."""
        (contrast_mean, contrast_width), (offset_mean, offset_width) = self.contrast_prior, self.offset_prior
        weights = xp.ones_like(shape) * weights
        excess = outcomes - self.spread(offset_mean) - self.spread(contrast_mean) * shape
        offset_precision = self._sums(weights) + offset_width**-2
        lever = self._sums(weights * shape) / offset_precision
        level = self._sums(weights * excess) / offset_precision
        centred = shape - self.spread(lever)
        contrast_precision = self._sums(weights * centred**2) + (lever / offset_width) ** 2 + contrast_width**-2
        covariance = self._sums(weights * centred * (excess - self.spread(level))) + lever * level / offset_width**2
        contrast_shift = covariance / contrast_precision
        offset_shift = level - contrast_shift * lever

        pulls = xp.concatenate([contrast_shift / contrast_width, offset_shift / offset_width], axis=-1)
        shrinkage = contrast_precision * contrast_width**2 * offset_precision * offset_width**2
        contrast_sd = contrast_precision**-0.5
        # A half-normal prior keeps the part of the conditional posterior on its own side, and is twice as high.
        kept = 2 * self._share_allowed(contrast_shift / contrast_sd, xp)
        log_factor = (xp.log(kept) - xp.log(shrinkage) / 2).sum(axis=-1) - (pulls**2).sum(axis=-1) / 2
        contrast, offset = contrast_mean + contrast_shift, offset_mean + offset_shift
        return ScaleFit(contrast, offset, contrast_sd, offset_precision**-0.5, lever, pulls, log_factor)

    def signal(self, fit: ScaleFit, shape: Any) -> Any:
        """The mean signal at the likeliest values."""
        return self.spread(fit.offset) + self.spread(fit.contrast) * shape

    def draw(self, fit: ScaleFit, latent: dict[str, Any], xp: Any = jnp) -> dict[str, Any]:
        """The contrasts and offsets, from one standard normal variable for each."""
        normal: Any = special if xp is np else jax.scipy.special
        first, second = (xp.stack([latent[pair[k]] for pair in self.names], axis=-1) for k in (0, 1))
        share = self._share_allowed((fit.contrast - self.contrast_prior[0]) / fit.contrast_sd, xp)
        truncated = -self.polarity * normal.ndtri(share * normal.ndtr(-self.polarity * first))
        step = fit.contrast_sd * xp.where(self.polarity == 0, first, truncated)
        contrasts, offsets = fit.contrast + step, fit.offset - fit.lever * step + fit.offset_sd * second
        return {name: v[..., i] for i, pair in enumerate(self.names) for name, v in zip(pair, (contrasts, offsets))}

    def spread(self, values: Any) -> Any:
        """Values [..., curve] for each row."""
        return values if len(self.names) == 1 else values @ self.members.T

    def _sums(self, values: Any) -> Any:
        return values.sum(axis=-1, keepdims=True) if len(self.names) == 1 else values @ self.members

    def _share_allowed(self, score: Any, xp: Any) -> Any:
        """One half for a normal prior, so that twice the share is 1."""
        cdf = special.ndtr if xp is np else jax.scipy.special.ndtr
        return cdf(xp.maximum(self.polarity * score, -_FAR))


def _is_normal(value: Any, *others: str) -> bool:
    return isinstance(value, ScalarPrior) and value.family in ("normal", *others)
