"""Feed each parser damaged input for a while, and list whatever is neither read nor refused with an `InputError`.

python benchmarks/fuzz.py [SECONDS_A_PARSER] [FIRST_SEED] [PARSER...]
"""

import collections
import itertools
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from fuzzing import PARSERS, outcome


def fuzz(name, seconds, first):
    counts, faults, end = collections.Counter(), {}, time.monotonic() + seconds
    with tempfile.TemporaryDirectory() as folder:
        attempt = PARSERS[name](Path(folder))
        for seed in itertools.takewhile(lambda _: time.monotonic() < end, itertools.count(first)):
            try:
                counts[outcome(attempt, seed)] += 1
            except Exception as error:
                own = [frame for frame in traceback.extract_tb(error.__traceback__) if "bayesqns" in frame.filename]
                place = f"{Path(own[-1].filename).name}:{own[-1].lineno}" if own else ""
                faults.setdefault((place, type(error).__name__), f"seed {seed}: {error}"[:200])
    print(f"{name}: {dict(counts)}, {len(faults)} kind(s) of fault", flush=True)
    for (place, kind), example in faults.items():
        print(f"  {kind} at {place}, {example}")
    return len(faults)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    seconds, first = (int(a) for a in (*sys.argv[1:3], *("60", "0")[len(sys.argv) - 1 :]))
    sys.exit(sum(fuzz(name, seconds, first) for name in sys.argv[3:] or PARSERS) > 0)
