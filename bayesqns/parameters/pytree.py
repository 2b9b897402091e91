"""The base of the pytrees whose methods are called many thousand times outside compiled code."""

import equinox as eqx


class Pytree(eqx.Module):
    """An Equinox module with ordinary methods. Equinox makes each bound method a pytree too, at 100 us a call."""

    __getattribute__ = object.__getattribute__
