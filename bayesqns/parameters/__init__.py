"""The parameters of a noise, a qubit or a readout, and their priors."""

from bayesqns.runtime.precision import use_64_bits

use_64_bits()
