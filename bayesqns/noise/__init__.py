"""Noise components. Each parameter is a value or a prior; components add with `+`."""

from bayesqns.noise.ca_spectra import CASpectra
from bayesqns.noise.cavity import CavityPhotons
from bayesqns.noise.diffusion import Diffusion
from bayesqns.noise.hidden_state import HiddenState
from bayesqns.noise.kernel import Kernel
from bayesqns.noise.multiplet import Multiplet
from bayesqns.noise.power_law import PowerLaw
from bayesqns.noise.spectrum import Spectrum
from bayesqns.noise.stationary import GaussianPeak, Lorentzian, Quasistatic, White
from bayesqns.noise.telegraph import Telegraph
from bayesqns.noise.thermal import BosonMode, Ohmic

__all__ = [
    "BosonMode",
    "CASpectra",
    "CavityPhotons",
    "Diffusion",
    "GaussianPeak",
    "HiddenState",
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
