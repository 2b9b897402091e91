"""The Python in the README and the manual runs as it stands, and so do the quicker examples."""

import pkgutil
import re
import runpy
import tomllib

import pytest
from places import ROOT

from bayesqns.io import model_file

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), namespace)
    for block in blocks(page, "toml"):
        assert model_file.from_dict(tomllib.loads(block)).noise
    for link in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / link).exists(), link
        if page.name.startswith("walk-") and link.endswith(".png"):
            assert (tmp_path / link.removeprefix("pictures/")).exists(), f"the page's code does not draw {link}"


def test_the_contributors_table_names_functions_that_exist():
    names = re.findall(r"`((?:\w+/)+\w+)\.py`: `([\w.]+)`", (ROOT / "docs" / "contributing.md").read_text())
    assert len(names) > 12
    for module, name in names:
        assert pkgutil.resolve_name(f"bayesqns.{module.replace('/', '.')}:{name}").__doc__, name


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
