"""Other labs' measurements, where they are at hand."""

import numpy as np
import pytest
from oracles import codes
from places import REAL, needs_real

import bayesqns as bq

pytestmark = needs_real
KHZ = 2e3 * np.pi


def test_carbon_line_is_found_from_the_wide_prior():
    found = bq.fit(REAL / "nv-carbon" / "data.csv", REAL / "nv-carbon" / "model.toml")
    line = found.parameters["carbon.omega"]
    assert found.converged and line["mean"] / KHZ == pytest.approx(432.0, abs=0.3) and 0.06 < line["sd"] / KHZ < 0.085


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
