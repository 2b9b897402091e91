"""Frames: finite sets of functions of time in which control matrices are expanded."""

from bayesqns.frames.catalogue import fourier, from_functions, from_sequences, gabor, pulse, walsh, window
from bayesqns.frames.frame import Frame
from bayesqns.frames.symmetry import Symmetries, symmetries

__all__ = [
    "Frame",
    "Symmetries",
    "fourier",
    "from_functions",
    "from_sequences",
    "gabor",
    "pulse",
    "symmetries",
    "walsh",
    "window",
]
