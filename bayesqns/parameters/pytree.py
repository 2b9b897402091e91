"""The base of the pytrees whose methods are called many thousand times outside compiled code."""

from typing import Self

import equinox as eqx


class Pytree(eqx.Module):
    """An Equinox module with ordinary methods. Equinox makes each bound method a pytree too, at 100 us a call."""

    __getattribute__ = object.__getattribute__

    def __copy__(self) -> Self:
        """Equinox holds on to each module that it has made until its constructor ends, which for a copy is never."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin
