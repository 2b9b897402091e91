"""Where the tests find their data."""

from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "cases"
REAL = ROOT.parent / "shared" / "real"

needs_real = pytest.mark.skipif(not REAL.is_dir(), reason="the measured data belong to other labs and are not shipped")
