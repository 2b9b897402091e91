"""Where the tests find their data."""

from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "cases"
REAL = ROOT.parent / "shared" / "real"
LAB = ROOT.parent / "shared" / "lab"

needs_lab = pytest.mark.skipif(not LAB.is_dir(), reason="the measured data belong to other labs and are not shipped")
needs_real = pytest.mark.skipif(not REAL.is_dir(), reason="the measured data belong to other labs and are not shipped")
