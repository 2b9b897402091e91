"""Noise components. Each parameter is a value or a prior; components add with `+`."""

from bayesqns.noise.ca_spectra import CASpectra
from bayesqns.noise.diffusion import Diffusion
from bayesqns.noise.kernel import Kernel
from bayesqns.noise.multiplet import Multiplet
from bayesqns.noise.power_law import PowerLaw
from bayesqns.noise.spectrum import Spectrum
from bayesqns.noise.stationary import GaussianPeak, Lorentzian, Quasistatic, Telegraph, White
from bayesqns.noise.thermal import BosonMode, Ohmic

__all__ = [
    "BosonMode",
    "CASpectra",
    "Diffusion",
    "GaussianPeak",
    "Kernel",
    "Lorentzian",
    "Multiplet",
    "Ohmic",
    "PowerLaw",
    "Quasistatic",
    "Spectrum",
    "Telegraph",
    "White",
]
