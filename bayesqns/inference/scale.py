"""Each curve's contrast and offset, integrated out.

They enter the signal linearly, so under normal priors their posterior given all the other parameters is normal too. The
search and the chains then see only the marginal likelihood, and the two are drawn afterwards.
"""

import itertools
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import jax.scipy.special
import numpy as np
from scipy import special

from bayesqns.dynamics.readout import Readout
from bayesqns.parameters.priors import ScalarPrior
from bayesqns.parameters.pytree import Pytree

# The most entries, rows x curves, that the matrix of which row is in which curve may have.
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
    """The priors of each curve's contrast and offset, and which rows they act on.

    Attributes:
        members: [row, curve]: 1 where the row is in the curve.
        contrast_prior, offset_prior: [mean or sd, curve].
        polarity: [curve]: the sign of the contrast if its prior is half-normal, and 0 if that is normal.
        names: Of each curve's contrast and offset.
    """

    members: np.ndarray
    contrast_prior: np.ndarray
    offset_prior: np.ndarray
    polarity: np.ndarray
    names: tuple[tuple[str, str], ...] = eqx.field(static=True)

    @classmethod
    def of(cls, readout: Readout, curve: np.ndarray | None, rows: int) -> "LinearScale | None":
        """None unless every curve has a normal (or half-normal) contrast and a normal offset, and no outliers."""
        contrasts = _entries(readout, "contrast")
        offsets = _entries(readout, "offset")
        count = len(contrasts)
        are_paired = count > 0 and count == len(offsets)
        are_normal = _are_of(contrasts, "normal", "halfnormal") and _are_of(offsets, "normal")
        if not are_paired or not are_normal or count * rows > _MAX_MEMBERSHIP or readout.outliers is not None:
            return None
        means, signed_sds = np.array([prior.numbers for prior in contrasts.values()]).T
        is_half_normal = [prior.family == "halfnormal" for prior in contrasts.values()]
        return cls(
            members=np.ones((rows, 1)) if curve is None or count == 1 else np.eye(count)[curve],
            contrast_prior=np.array([means, np.abs(signed_sds)]),
            offset_prior=np.array([prior.numbers for prior in offsets.values()]).T,
            polarity=np.where(is_half_normal, np.sign(signed_sds), 0.0),
            names=tuple(zip(contrasts, offsets)),
        )

    @property
    def parameter_names(self) -> list[str]:
        """Of all that is integrated out."""
        return list(itertools.chain.from_iterable(self.names))

    def fit(self, shape: Any, outcomes: Any, weights: Any, xp: Any = jnp) -> ScaleFit:
        """Weighted least squares of outcomes = offset + contrast x shape [..., row], with the priors.

        The marginal likelihood is the likelihood there, times exp(-|pulls|^2 / 2), times the ratio of the conditional
        posterior's volume to the prior's.
        """
        contrast_mean, contrast_width = self.contrast_prior
        offset_mean, offset_width = self.offset_prior
        weights = xp.ones_like(shape) * weights
        # Both are fitted as shifts from their priors' means, to what those leave of the outcomes.
        excess = outcomes - self.spread(offset_mean) - self.spread(contrast_mean) * shape

        # For a given shift of the contrast, the offset's is level - lever x that.
        offset_precision = self._sums(weights) + offset_width**-2
        lever = self._sums(weights * shape) / offset_precision
        level = self._sums(weights * excess) / offset_precision

        # With the offset so eliminated, the contrast is a regression on the centred shape.
        centred = shape - self.spread(lever)
        contrast_precision = self._sums(weights * centred**2) + (lever / offset_width) ** 2 + contrast_width**-2
        covariance = self._sums(weights * centred * (excess - self.spread(level))) + lever * level / offset_width**2
        contrast_shift = covariance / contrast_precision
        offset_shift = level - contrast_shift * lever

        pulls = xp.concatenate([contrast_shift / contrast_width, offset_shift / offset_width], axis=-1)
        # The square of the prior's volume over the conditional posterior's.
        shrinkage = contrast_precision * contrast_width**2 * offset_precision * offset_width**2
        contrast_sd = contrast_precision**-0.5
        # A half-normal prior keeps the part of the conditional posterior on its own side, and is twice as high.
        truncation = 2 * self._share_allowed(contrast_shift / contrast_sd, xp)
        log_factor = (xp.log(truncation) - xp.log(shrinkage) / 2).sum(axis=-1) - (pulls**2).sum(axis=-1) / 2
        return ScaleFit(
            contrast=contrast_mean + contrast_shift,
            offset=offset_mean + offset_shift,
            contrast_sd=contrast_sd,
            offset_sd=offset_precision**-0.5,
            lever=lever,
            pulls=pulls,
            log_factor=log_factor,
        )

    def signal(self, fit: ScaleFit, shape: Any) -> Any:
        """The mean signal at the likeliest values."""
        return self.spread(fit.offset) + self.spread(fit.contrast) * shape

    def draw(self, fit: ScaleFit, latent: dict[str, Any], xp: Any = jnp) -> dict[str, Any]:
        """The contrasts and offsets, from one standard normal variable for each."""
        contrast_latent = xp.stack([latent[contrast] for contrast, _ in self.names], axis=-1)
        offset_latent = xp.stack([latent[offset] for _, offset in self.names], axis=-1)
        contrast_mean, _ = self.contrast_prior
        # Under a half-normal prior, the latent variable is mapped to the same quantile of the truncated normal.
        functions = _special_functions(xp)
        allowed = self._share_allowed((fit.contrast - contrast_mean) / fit.contrast_sd, xp)
        truncated = -self.polarity * functions.ndtri(allowed * functions.ndtr(-self.polarity * contrast_latent))
        deviation = fit.contrast_sd * xp.where(self.polarity == 0, contrast_latent, truncated)
        contrasts = fit.contrast + deviation
        offsets = fit.offset - fit.lever * deviation + fit.offset_sd * offset_latent

        values = {}
        for curve, (contrast, offset) in enumerate(self.names):
            values[contrast] = contrasts[..., curve]
            values[offset] = offsets[..., curve]
        return values

    def spread(self, values: Any) -> Any:
        """Values [..., curve] for each row."""
        return values if len(self.names) == 1 else values @ self.members.T

    def _sums(self, values: Any) -> Any:
        """Values [..., row], summed over each curve."""
        return values.sum(axis=-1, keepdims=True) if len(self.names) == 1 else values @ self.members

    def _share_allowed(self, score: Any, xp: Any) -> Any:
        """The share of a normal distribution, centred `score` sd above zero, on the side that the prior allows.

        It is one half for a normal prior, so that twice the share is 1.
        """
        return _special_functions(xp).ndtr(xp.maximum(self.polarity * score, -_FAR))


def _special_functions(xp: Any) -> Any:
    return special if xp is np else jax.scipy.special


def _entries(readout: Readout, key: str) -> dict[str, Any]:
    """The value or prior of each curve for one of the readout's keys, by its parameter's name."""
    return {f"readout.{name}": value for name, value, _ in readout.entries() if name.startswith(key)}


def _are_of(entries: dict[str, Any], *families: str) -> bool:
    """Whether all are priors of these families."""
    return all(isinstance(value, ScalarPrior) and value.family in families for value in entries.values())
