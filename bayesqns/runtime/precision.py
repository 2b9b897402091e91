"""JAX's floats, which have 32 bits unless it is told otherwise."""

import jax


def use_64_bits() -> None:
    """Turn them on for the whole process. A decay exponent is a small difference of large sums, so it needs them."""
    jax.config.update("jax_enable_x64", True)
