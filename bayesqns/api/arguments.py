"""The many forms in which users give a model, a source of noise or a quantity."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bayesqns.control.shapes import Shape
from bayesqns.dynamics.ensemble import Ensemble
from bayesqns.dynamics.model import Model
from bayesqns.errors import Caution, InputError
from bayesqns.inference.result import Result
from bayesqns.inference.settings import check_seed
from bayesqns.io.atomic import user_path
from bayesqns.io.model_file import read_model
from bayesqns.io.result_folder import is_result
from bayesqns.units import TIME, Dimension, to_si

MAX_COMPONENTS = 200


def as_model(model: Any) -> Model:
    """From a model, its noise alone, a model file, or the name of a ready model."""
    is_file = isinstance(model, str | os.PathLike)
    found = read_model(Path(model)) if is_file else model if isinstance(model, Model) else Model(model)
    if len(found.noise) > MAX_COMPONENTS:
        raise InputError(
            f"{model if is_file else 'the model'} has {len(found.noise)} noise components, and the limit is "
            f"{MAX_COMPONENTS}. Describe many modes together: as a spectrum, an ohmic bath, or a Kernel of your own."
        )
    return found


def as_source(source: Any) -> Result | Model:
    """From a posterior, a result's folder or file, or anything that `as_model` takes."""
    if isinstance(source, str | os.PathLike) and is_result(user_path(source)):
        from bayesqns.api.posterior import load

        return load(source)
    return source if isinstance(source, Result) else as_model(source)


class Drawn(NamedTuple):
    """Draws of a noise, their fit's warnings that spoil what is derived from them, and that fit if there is one."""

    ensemble: Ensemble
    cautions: list[Caution]
    result: Result | None


def drawn_from(source: Any) -> Drawn:
    """`as_ensemble`, with the result that it came from."""
    found = source if isinstance(source, Ensemble) else as_source(source)
    return Drawn(*as_ensemble(found), found) if isinstance(found, Result) else Drawn(*as_ensemble(source), None)


def as_ensemble(source: Any) -> tuple[Ensemble, list[Caution]]:
    """The draws of a posterior, with those of its warnings that spoil what is derived from it; or one known noise."""
    if isinstance(source, Ensemble):
        return source, []
    found = as_source(source)
    if isinstance(found, Result):
        doubts = [w for w in found.warnings if w.code in ("not_converged", "misfit", "approximation")]
        return found.ensemble, [Caution(w.code, f"From the fit: {w.message}") for w in doubts]
    try:
        return Ensemble.known(found), []
    except InputError as error:
        raise InputError(f"{source}: {error}" if isinstance(source, str | os.PathLike) else str(error)) from None


def quantity(name: str, value: Any, dimension: Dimension = TIME) -> float:
    """A number in SI, or a text with a unit."""
    try:
        return to_si(value, dimension)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def as_shape(shape: str | Shape, width: float, sigma: Any) -> Shape:
    """From the names and values of a table's columns."""
    if isinstance(shape, Shape):
        return shape
    name = shape.strip().lower()
    if (name == "gaussian") != (sigma is not None):
        raise InputError("pulse_sigma goes with the pulse_shape gaussian: give both or neither.")
    if name != "square" and not width > 0:
        raise InputError(f"a {name} pulse needs a positive pulse_width.")
    return Shape(name, quantity("pulse_sigma", sigma) / width if name == "gaussian" else 2.0 * (name == "slepian"))


def generator(seed: int) -> np.random.Generator:
    """The random numbers for a seed."""
    return np.random.default_rng(check_seed(seed))
