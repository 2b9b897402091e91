"""Time-ordered overlaps of control matrices with correlation functions, compiled once for a table."""

import jax

# Every part of the package that computes with JAX imports this one first.
jax.config.update("jax_enable_x64", True)
