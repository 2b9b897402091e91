"""What three of the examples find. `make examples` runs these tests, and `make test` does not."""

import runpy

import pytest
from places import ROOT

pytestmark = pytest.mark.example


def test_spin_locking_recovers_the_temperature():
    found = runpy.run_path(str(ROOT / "examples" / "spin_locking.py"))["posterior"].parameters["bath.temperature"]
    assert abs(found["mean"] - 30e-6) < 3.5 * found["sd"] < 3e-6


def test_two_qubits_give_their_correlation_and_a_better_cz():
    example = runpy.run_path(str(ROOT / "examples" / "two_qubits.py"), run_name="__main__")
    found, costs = example["posterior"].parameters["bath.correlation"], example["gate"].costs
    assert abs(found["mean"] - 0.7) < 3.5 * found["sd"] < 0.1 and costs["gate"].mean() < costs["plain"].mean() / 2


def test_compare_tells_a_fluctuator_from_a_gaussian_bath():
    example = runpy.run_path(str(ROOT / "examples" / "fluctuator.py"))
    strong = example["comparison"](example["Telegraph"](6e4, rate=2e4))
    assert strong.decisive and strong.ranking["model"][0] == "fluctuator"
    assert example["comparison"](example["Lorentzian"](6e4, tau=1 / 4e4)).ranking["model"][0] == "gaussian"
