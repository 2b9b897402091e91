"""Draw the manual's pictures again, by running its walk-throughs and the demo.

python benchmarks/pictures.py
"""

import contextlib
import re
import runpy
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for page in sorted(ROOT.glob("docs/walk-*.md")):
            blocks = re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)
            exec("\n".join(blocks), {})
        subprocess.run([sys.executable, "-m", "bayesqns", "demo"], check=True)
        runpy.run_path(str(ROOT / "examples" / "demo_figure.py"))
        for picture in Path().glob("*.png"):
            shutil.copy(picture, ROOT / "docs" / "pictures")
