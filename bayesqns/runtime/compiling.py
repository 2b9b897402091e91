"""Compiling for programs that run for about as long as they take to compile."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

# Together these about halve the time that XLA takes on a CPU. Its options change between releases.
_QUICK = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
    "xla_cpu_parallel_codegen_split_count": 1,
}


class QuickJit:
    """`jax.jit` with those of the options that this XLA knows. It must not be called from other compiled code."""

    def __init__(self, function: Callable, static_argnums: int | tuple[int, ...] = ()) -> None:
        self.function = function
        self.static_argnums = static_argnums

    @functools.cached_property
    def _jitted(self) -> Any:
        """Made at the first call, since finding the known options starts JAX's backend."""
        return jax.jit(self.function, static_argnums=self.static_argnums, compiler_options=_known_options() or None)

    def __call__(self, *arguments: Any) -> Any:
        return self._jitted(*arguments)

    def prepare(self, *arguments: Any) -> None:
        """Compile the function for arguments like these."""
        self._jitted.lower(*arguments).compile()


@functools.cache
def _known_options() -> dict[str, int]:
    """Those of the quick options that this XLA takes. Each trial compiles, so all are tried together first."""
    if jax.default_backend() != "cpu":
        return {}
    if _are_known(_QUICK):
        return _QUICK
    return {name: value for name, value in _QUICK.items() if _are_known({name: value})}


def _are_known(options: dict[str, int]) -> bool:
    try:
        jax.jit(lambda x: x, compiler_options=options).lower(np.zeros(())).compile()
    except (jax.errors.JaxRuntimeError, ValueError, TypeError):
        return False
    return True
