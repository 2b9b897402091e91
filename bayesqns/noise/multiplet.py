"""A qubit frequency that takes one of a few values: a slow fluctuator, charge parity, a nuclear spin."""

from collections.abc import Sequence
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np

from bayesqns.control.toggling import CONTROL
from bayesqns.errors import InputError
from bayesqns.noise.base import Noise, Reals
from bayesqns.noise.histories import Histories
from bayesqns.noise.states import HiddenStates
from bayesqns.overlaps.linear import Basis, Constant, Span
from bayesqns.parameters.groups import (
    Given,
    Scalar,
    Takes,
    parameter,
    setting,
    value_range,
)
from bayesqns.units import FREQUENCY, NUMBER

MAX_LINES = 16


class Multiplet(Noise):
    """The qubit's frequency is one of `lines` values, `splitting` apart and centred on zero, drawn anew for each shot.

    Line k, counted from the lowest, has B = (k - (lines - 1) / 2) splitting / 2. Its probability is in proportion to
    `weights[k]`; by default all are alike. C is the variance of B, at any two times.
    """

    kind = "multiplet"
    sorted_by = "splitting"
    splitting: Scalar = parameter(FREQUENCY, aliases=True)
    weights: Takes[Sequence[Given] | np.ndarray | None] = parameter(NUMBER, each=True, default=None)
    lines: int = setting(0)

    def __post_init__(self) -> None:
        if not isinstance(self.lines, int | np.integer) or not 2 <= self.lines <= MAX_LINES:
            raise InputError(f"lines: write how many frequencies there are, a whole number from 2 to {MAX_LINES}.")
        object.__setattr__(self, "lines", int(self.lines))
        if isinstance(self.weights, np.ndarray):
            object.__setattr__(self, "weights", self.weights.tolist())
        super().__post_init__()
        if self.couples == CONTROL or not isinstance(self.couples, str):
            raise InputError('couples: a multiplet shifts one operator, such as "z" or "zi+iz".')
        if self.weights is not None:
            self._check_weights()

    def _check_weights(self) -> None:
        if not isinstance(self.weights, tuple) or len(self.weights) != self.lines:
            raise InputError(f"weights: write a list with a value or a prior for each of the {self.lines} lines.")
        if not any(value_range(weight).high for weight in self.weights):
            raise InputError("weights: they are all zero. Give at least one line a weight.")

    @property
    def is_gaussian(self) -> bool:
        return False

    @property
    def frozen_reach(self) -> float:
        return self.greatest("splitting") * (self.lines - 1) / 4

    @property
    def is_frozen(self) -> bool:
        return True

    @property
    def state_counts(self) -> tuple[int, ...]:
        return (self.lines,)

    def hidden_states(self, xp: ModuleType = jnp, count: int | None = None) -> HiddenStates:
        offsets = np.arange(self.lines) - (self.lines - 1) / 2
        given = self.weights or (1.0,) * self.lines
        weights = xp.stack(xp.broadcast_arrays(*given), axis=-1)
        fields = xp.asarray(self.splitting)[..., None] * offsets / 2
        return HiddenStates(fields, weights / weights.sum(axis=-1, keepdims=True))

    def sample(self, histories: Histories, covariance: np.ndarray) -> np.ndarray:
        states = self.hidden_states(np)
        return np.tile(states.fields[histories.choices(states.probabilities)], (histories.cells, 1))

    def C(self, t1: Reals, t2: Reals) -> jax.Array:
        return self.hidden_states().variance * jnp.ones_like(t1 - t2)

    def S(self, w: Reals) -> jax.Array:
        """The spectrum away from zero frequency, where all of its weight is."""
        return jnp.zeros_like(w)

    def basis(self, span: Span) -> Basis:
        return Constant()

    def coefficients(self, basis: Basis) -> jax.Array:
        return jnp.atleast_1d(self.hidden_states().variance)
