"""From an expectation value to the signal that is recorded."""

import dataclasses
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from bayesqns.control.table import Table
from bayesqns.errors import InputError
from bayesqns.noise.parameters import ANY, PROBABILITY, Parameters, Value, parameter, setting
from bayesqns.units import NUMBER

MAX_CURVES = 200
_PER_CURVE = ("contrast", "offset")


class Readout(Parameters):
    """signal = offset + contrast x (the expectation value after bit flips).

    Args:
        p01, p10: The chance of reading 1 when the outcome is 0, and the reverse. For joint counts they act on each
            qubit, and may be lists.
        scatter: The sd of a signal that has no `sigma`. With `sigma` or counts, scatter beyond what those imply.
        outliers: The fraction of rows that have nothing to do with the model.
        per: A column of the table. Each of its values, the `curves`, gets a contrast and an offset of its own.
    """

    p01: Value = parameter(NUMBER, PROBABILITY, each=True, default=None)
    p10: Value = parameter(NUMBER, PROBABILITY, each=True, default=None)
    contrast: Value = parameter(NUMBER, ANY, each=True, default=None)
    offset: Value = parameter(NUMBER, ANY, each=True, default=None)
    scatter: Value = parameter(NUMBER, positive=True, default=None)
    outliers: Value = parameter(NUMBER, PROBABILITY, default=None)
    per: str | None = setting(None)
    curves: tuple[str, ...] = setting(())

    def resolved(self, table: Table) -> Self:
        """With the curves of `table` listed, and a copy of the contrast and offset for each."""
        flips = table.basis.qubits if table.joint is not None else 0
        curves = self.curves or (tuple(dict.fromkeys(map(str, table.labels(self.per)))) if self.per else ())
        if len(curves) > MAX_CURVES:
            raise InputError(f"readout.per: column {self.per!r} has {len(curves)} values; the limit is {MAX_CURVES}.")
        for keys, count, needs in (
            (("p01", "p10"), flips, "qubit of joint counts"),
            (_PER_CURVE, len(curves), "curve"),
        ):
            for key in keys:
                if isinstance(getattr(self, key), tuple) and len(getattr(self, key)) != count:
                    raise InputError(
                        f"readout.{key}: a list needs one entry for each {needs}, of which there are {count}."
                    )
        if not curves or self.curves:
            return self
        shared = {key: getattr(self, key) for key in _PER_CURVE if not isinstance(getattr(self, key), tuple | None)}
        if self.contrast is None and self.offset is None:
            raise InputError("readout.per: give a prior for contrast or offset, which each curve then gets a copy of.")
        copies: dict[str, Any] = {key: (value,) * len(curves) for key, value in shared.items()}
        return dataclasses.replace(self, curves=curves, **copies)

    def curve_index(self, table: Table) -> np.ndarray | None:
        """Which curve each row belongs to."""
        if not self.per:
            return None
        index = {label: i for i, label in enumerate(self.curves)}
        labels = table.labels(self.per)
        for row in np.flatnonzero(~np.isin(labels, self.curves))[:1]:
            raise InputError(
                f"{table.origins[row]}: {self.per} is {str(labels[row])!r}, a curve whose contrast and offset were not "
                f"fitted. Use one of {', '.join(self.curves)}."
            )
        return np.array([index[label] for label in labels])

    def signal(self, expectation: jax.Array, curve: Any, joint: Any) -> jax.Array:
        """The mean signal of each row."""
        p01, p10, offset = (jnp.asarray(0.0 if v is None else v) for v in (self.p01, self.p10, self.offset))
        contrast = jnp.asarray(1.0 if self.contrast is None else self.contrast)
        if joint is None:
            flipped = p10 - p01 + (1 - p01 - p10) * expectation
        else:
            qubits = joint.shape[1].bit_length() - 1
            confusion = jnp.ones((1, 1))
            for up, down in zip(jnp.broadcast_to(p01, qubits), jnp.broadcast_to(p10, qubits)):
                confusion = jnp.kron(confusion, jnp.array([[1 - up, down], [up, 1 - down]]))
            own = jnp.argmax(joint == jnp.arange(len(joint))[:, None], axis=1)
            flipped = 1 - (confusion[own] * (1 - expectation[joint])).sum(axis=1)
        return (offset[curve] if offset.ndim else offset) + (contrast[curve] if contrast.ndim else contrast) * flipped
