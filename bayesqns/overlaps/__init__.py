"""Time-ordered overlaps of control matrices with correlation functions, compiled once for a table."""

from bayesqns.runtime.precision import use_64_bits

use_64_bits()
