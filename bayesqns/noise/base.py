"""What every noise component is, and all that the rest of the package may ask of one."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from bayesqns.control.pauli import qubits_in
from bayesqns.control.table import Table
from bayesqns.control.toggling import CONTROL
from bayesqns.control.trace import Trace
from bayesqns.errors import InputError
from bayesqns.frames import Frame
from bayesqns.noise.histories import Histories
from bayesqns.noise.states import HiddenStates, Intervals
from bayesqns.overlaps.linear import Basis, Linear, Overlap, Request, Span
from bayesqns.parameters.groups import NON_NEGATIVE, Parameters, Spec, Value, setting


class FrameLayout(NamedTuple):
    """A frame by its `name`, with its number of `windows` and its `duration`, which is None until a table sets it."""

    name: str
    windows: int
    duration: float | None


class Noise(Parameters):
    """One independent bath. Components add with `+`.

    Args:
        couples: "z", "x", "y", "control", or a sum of Pauli words. A pair of them gives each its own copy of the
            bath: the second is `ratio` times as strong, and the two have the coefficient `correlation`.
        name: The first part of its parameters' names. By default, its kind.
    """

    kind: ClassVar[str] = ""
    # The parameter by which components of one kind are told apart when their labels could be swapped.
    sorted_by: ClassVar[str] = ""

    couples: Any = setting("z")
    name: str = setting("")
    correlation: Value = eqx.field(default=None, kw_only=True, metadata={"spec": Spec(limits=(-1.0, 1.0))})
    ratio: Value = eqx.field(default=None, kw_only=True, metadata={"spec": Spec(limits=NON_NEGATIVE)})

    def __post_init__(self) -> None:
        given = list(self.couples) if isinstance(self.couples, list | tuple) else [self.couples]
        if len(given) not in (1, 2) or not all(isinstance(text, str) for text in given):
            raise InputError(f'couples: {self.couples!r} is not a coupling. Write "z", "control" or ["zi", "iz"].')
        texts = tuple(text.strip().lower() for text in given)
        object.__setattr__(self, "couples", texts if len(texts) == 2 else texts[0])
        try:
            if self.couples != CONTROL:
                for text in texts:
                    qubits_in(text)
        except InputError as error:
            raise InputError(f'couples: {error} Control noise is "control", and stands alone.') from None
        if len(texts) == 1 and (self.correlation is not None or self.ratio is not None):
            raise InputError('correlation and ratio need a pair of couplings, such as couples = ["zi", "iz"].')
        super().__post_init__()

    def __add__(self, other: "Noise | Sum") -> "Sum":
        return Sum((self,)) + other

    def __radd__(self, other: Any) -> "Sum":
        return Sum((self,)).__radd__(other)

    def specs(self) -> dict[str, Spec]:
        specs = super().specs()
        if self.couples != CONTROL:
            return specs
        return {key: dataclasses.replace(s, dimension=s.for_control or s.dimension) for key, s in specs.items()}

    @property
    def is_quantum(self) -> bool:
        """Whether C has an imaginary part."""
        return False

    @property
    def is_gaussian(self) -> bool:
        """Whether C says all there is to know."""
        return True

    @property
    def is_symmetric(self) -> bool:
        """Whether -B is as likely as B."""
        return self.is_gaussian

    @property
    def is_flexible(self) -> bool:
        """Whether it is a spectrum that can take nearly any shape."""
        return False

    @property
    def static_key(self) -> str | None:
        """The parameter that is the sigma of its quasistatic part, if it has one."""
        return None

    @property
    def is_static(self) -> bool:
        """Whether that part is all of it."""
        return False

    @property
    def white_key(self) -> str | None:
        """The parameter that is its S at every frequency, if it is white."""
        return None

    @property
    def is_frozen(self) -> bool:
        """Whether every method averages over its `hidden_states`, one of which holds for a whole shot."""
        return False

    @property
    def frozen_reach(self) -> float:
        """The greatest magnitude of B in any hidden state, within the priors."""
        raise NotImplementedError

    @property
    def state_counts(self) -> tuple[int, ...]:
        """The numbers of hidden states that can stand for it, ascending. A single number is exact."""
        return ()

    def hidden_states(self, xp: Any = jnp, count: int | None = None) -> HiddenStates:
        """One of `state_counts` states, for values that are filled in."""
        raise NotImplementedError

    def characteristic(self, intervals: Intervals) -> jax.Array:
        """The mean of exp(-i integral of strength x B) for each history, if it jumps and is not Gaussian."""
        raise NotImplementedError

    def sample(self, histories: Histories, covariance: np.ndarray) -> np.ndarray:
        """B [cell, history], for known values. `covariance` is its own, on those cells."""
        return histories.gaussian(covariance)

    @property
    def cumulant_order(self) -> int:
        """The order up to which it is known by its cumulants alone."""
        return 2

    def higher_cumulants(self, windows: int, time: Any) -> tuple[Any, Any]:
        """The distinct third and fourth cumulants of its amplitudes: on `amplitude_basis`, or else on equal windows."""
        return 0.0, 0.0

    @property
    def layout(self) -> FrameLayout | None:
        """That of its frame, if its `values` are control-adapted spectra. It then has `as_frame` and `orthonormal`."""
        return None

    def as_frame(self) -> Frame:
        """The frame that `layout` describes."""
        raise NotImplementedError

    def orthonormal(self) -> Trace:
        """An orthonormal basis of that frame."""
        raise NotImplementedError

    def amplitude_basis(self) -> Trace | None:
        """The orthonormal functions of which every history is a sum, if there are few."""
        return None

    def line(self) -> tuple[float, float]:
        """The centre and the width of the peak in its S, for known values. The centre is zero if it has none."""
        return 0.0, 0.0

    def spectrum_of_draws(self, draws: Mapping[str, np.ndarray], w: np.ndarray) -> np.ndarray | None:
        """S(w) [draw, w] in NumPy, for draws of its parameters, if it has that. A comb of lines is smoothed."""
        return np.zeros((1, len(w))) if self.is_static or self.is_frozen else None

    def coefficients_of_draws(self, draws: Mapping[str, np.ndarray]) -> np.ndarray | None:
        """`coefficients` [draw, k] in NumPy, if they are the same for any basis."""
        return None

    def is_stationary(self, duration: float) -> bool:
        """Whether C depends on the lag alone, up to this time. One that is not has a method `C(t1, t2)`."""
        return True

    def couplings(self) -> tuple[str, ...]:
        """Operators, each with a bath of its own, that together act as this component when weighted by `shares`."""
        if isinstance(self.couples, str):
            return (self.couples,)
        first, second = self.couples
        return first, second, first + ("" if second.startswith(("+", "-")) else "+") + second

    def shares(self) -> tuple[Any, ...]:
        """The factor on C for each of `couplings`."""
        if isinstance(self.couples, str):
            return (1.0,)
        ratio = 1.0 if self.ratio is None else self.ratio
        cross = ratio * (0.0 if self.correlation is None else self.correlation)
        return 1 - cross, ratio**2 - cross, cross

    def resolved(self, table: Table) -> Self:
        """This component with whatever it takes from the data filled in."""
        return self

    def compile(self, requests: list[Request]) -> Overlap:
        """Prepare the requested integrals, for any values within the priors."""
        return Linear.compile(self.basis(Span.of(requests)), requests)

    def basis(self, span: Span) -> Basis:
        """Fixed kernels in which C can be expanded, for any values within the priors."""
        raise NotImplementedError

    def coefficients(self, basis: Any) -> jax.Array:
        """The expansion of C in `basis`."""
        raise NotImplementedError


@dataclasses.dataclass(frozen=True)
class Sum:
    """Independent components."""

    components: tuple[Noise, ...] = ()

    def __add__(self, other: "Noise | Sum") -> "Sum":
        if not isinstance(other, Noise | Sum):
            return NotImplemented
        return Sum(self.components + (other.components if isinstance(other, Sum) else (other,)))

    def __radd__(self, other: Any) -> "Sum":
        return self if other == 0 else NotImplemented
