"""Other labs' measurements, where they are at hand."""

import numpy as np
import pytest
from oracles import codes
from places import LAB, REAL, needs_lab, needs_real

import bayesqns as bq
from bayesqns.inference.everyday.selection import select
from bayesqns.parameters.priors import latent_slices

pytestmark = needs_real
KHZ = 2e3 * np.pi


def test_carbon_line_is_found_from_the_wide_prior():
    found = bq.fit(REAL / "nv-carbon" / "data.csv", REAL / "nv-carbon" / "model.toml")
    line = found.parameters["carbon.omega"]
    assert found.converged and line["mean"] / KHZ == pytest.approx(432.0, abs=0.3) and 0.06 < line["sd"] / KHZ < 0.085
    [misfit] = [warning for warning in found.warnings if warning.code == "misfit"]
    assert "phase was swept" not in misfit.message


def test_white_noise_alone_misfits_the_carbon_line():
    assert "misfit" in codes(
        bq.fit(REAL / "nv-carbon" / "data.csv", bq.noise.White({"loguniform": [1, 1e5]}), quick=True)
    )


def test_diffusion_constant_of_water():
    found = bq.fit(REAL / "nmr-water" / "data.csv", REAL / "nmr-water" / "model.toml")
    water = found.parameters["water.D"]
    assert found.converged and water["mean"] == pytest.approx(1.71e-9, rel=0.03) and 3e-11 < water["sd"] < 5e-11


@pytest.mark.parametrize(("model", "limit"), [(REAL / "transmon" / "model.toml", 0.022), (None, 0.03)])
def test_transmon_predicts_rows_that_it_has_not_seen(model, limit):
    table = bq.read(REAL / "transmon" / "data.csv")
    unseen = table.labels("n_pulses") == "4"
    found = bq.fit(table[~unseen], model)
    errors = bq.predict(found, table[unseen]).signal.mean(axis=0) - table[unseen].observed
    assert found.converged and np.sqrt(np.mean(errors**2)) < limit


def test_carbon_line_is_found_with_no_model():
    found = bq.fit(REAL / "nv-carbon" / "data.csv", quick=True)
    [line] = found.lines
    assert line["probability"] > 0.99 and line["omega"]["q50"] / KHZ == pytest.approx(432.0, abs=0.4)
    assert found.info["chi_squared"] < 2


@needs_lab
@pytest.mark.parametrize(
    ("name", "khz", "error", "frequencies"),
    [
        ("transmon-iq", 166.6, 0.5, 1),
        ("transmon-scaled", 61.1, 1.8, 1),
        ("transmon-beat", 259.95, 0.45, 2),
        ("fringe-0", 5059, 5, 1),
        ("fringe-1", 1258.6, 4.8, 1),
        ("fringe-17", 1246.4, 2.0, 1),
        ("fringe-19", 295, 24, 1),
        ("nv-ramsey", 1762, 8, 1),
    ],
)
def test_measured_fringes_are_where_least_squares_puts_them(name, khz, error, frequencies):
    """The whole fits take too long for a test, and are in benchmarks/lab_tables.py."""
    selection = select(bq.read(LAB / "tables" / f"{name}.csv"))
    priors = selection.model.priors()
    detuning = priors["qubit.detuning"].many(selection.modes.points[:1, latent_slices(priors)["qubit.detuning"]])
    assert abs(detuning.item() / KHZ - khz) < 3 * error and selection.frequencies[frequencies] > 0.7
