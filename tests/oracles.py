"""Answers by plain means that share no code with the package."""

import json

import jax
import numpy as np
from scipy import integrate
from typer.testing import CliRunner

import bayesqns as bq
from bayesqns.cli import app

PAULI = {"i": np.eye(2), "x": np.array([[0, 1], [1, 0]]), "y": np.array([[0, -1j], [1j, 0]]), "z": np.diag([1, -1])}

_call = jax.jit(lambda forward, values: forward(values))


def expectation(model, rows, method="auto", values=None):
    """The package's answer, without the checks that `predict` adds."""
    return np.asarray(_call(bq.forward(rows, model, method=method), values or {}))


def cpmg(n_pulses, times, **columns):
    n_pulses, times = (np.ravel(x) for x in np.meshgrid(n_pulses, times, indexing="ij"))
    return {"sequence": np.where(n_pulses, "cpmg", "ramsey"), "n_pulses": n_pulses, "time [s]": times} | columns


def switching_edges(n_pulses, time):
    return time * np.r_[0, (np.arange(n_pulses) + 0.5) / max(n_pulses, 1), 1]


def exponent_of_exponential(edges, z):
    """The decay exponent under C = Re exp(-z lag), interval by interval, in extended precision."""
    edges, z = edges.astype(np.longdouble), np.clongdouble(z)
    memory = total = 0
    for k, length in enumerate(np.diff(edges)):
        x = z * length
        first = -np.expm1(-x) / z
        second = (length - first) / z if abs(x) > 1e-3 else length**2 * (0.5 - x / 6 + x**2 / 24 - x**3 / 120)
        total += (-1) ** k * memory * first + second
        memory = memory * np.exp(-x) + (-1) ** k * first
    return float(4 * total.real)


def exponent_of_spectrum(edges, spectrum, low, high):
    """(2 / pi) times the integral of S |Y|^2, on a grid that resolves the filter."""
    grid = np.unique(
        np.r_[np.geomspace(low, high, 2000), np.arange(low, high, min(1.0 / edges[-1], (high - low) / 200))]
    )
    nodes, weights = np.polynomial.legendre.leggauss(6)
    w = grid[:-1, None] + np.diff(grid)[:, None] * (nodes + 1) / 2
    y = sum(
        (-1) ** k * (b - a) * np.sinc(w * (b - a) / 2 / np.pi) * np.exp(0.5j * w * (a + b))
        for k, (a, b) in enumerate(zip(edges[:-1], edges[1:]))
    )
    return float(2 / np.pi * (spectrum(w) * np.abs(y) ** 2) @ weights @ np.diff(grid) / 2)


def ordered_double_integral(function, end):
    """The integral of function(t1, t2) over 0 < t2 < t1 < end."""
    parts = (
        integrate.dblquad(lambda b, a, p=p: p(function(a, b)), 0, end, 0, lambda a: a, epsabs=0, epsrel=1e-10)[0]
        for p in (np.real, np.imag)
    )
    return complex(*parts)


def run(*arguments):
    """Run a command in this process."""
    return CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)


def run_json(*arguments, status=0):
    result = run(*arguments, "--json")
    assert result.exit_code in np.atleast_1d(status), result.output
    return json.loads(result.stdout)


def refusal(*arguments):
    """What a command says of bad input."""
    result = run(*arguments)
    assert result.exit_code == 2, result.output
    return result.stderr


def codes(result):
    return {w["code"] for w in result["warnings"]} if isinstance(result, dict) else {w.code for w in result.warnings}
