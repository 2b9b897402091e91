import os

import pytest

os.environ["BAYESQNS_CACHE"] = "off"
os.environ["MPLBACKEND"] = "Agg"
if "PYTEST_XDIST_WORKER" in os.environ:
    # Each worker has one core, so threads within it would only compete.
    os.environ["BAYESQNS_CORES"] = os.environ["PJRT_NPROC"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

from bayesqns.runtime.precision import use_64_bits

use_64_bits()


@pytest.fixture(scope="session", autouse=True)
def shared_compiled_code(tmp_path_factory):
    """Tests and the processes that they start compile each model once between them."""
    from bayesqns.io.compile_cache import keep_compiled_code

    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "compiled"
    os.environ["BAYESQNS_CACHE"] = str(folder)
    keep_compiled_code(folder)
