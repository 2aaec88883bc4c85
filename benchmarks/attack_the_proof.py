"""The property test of tests/test_proof.py, on as many seeded studies as there is time for.

python benchmarks/attack_the_proof.py [--minutes 10] [--first-seed 1000], with the test extra installed.
"""

import argparse
import collections
import itertools
import sys
import time
import traceback
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))
from attack import attack

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--minutes", type=float, default=10)
parser.add_argument("--first-seed", type=int, default=1000)
parser.add_argument("--limit", type=float, default=5, help="seconds for each solve")
arguments = parser.parse_args()

end, verdicts, faults = time.monotonic() + 60 * arguments.minutes, collections.Counter(), 0
for seed in itertools.count(arguments.first_seed):
    if time.monotonic() > end:
        break
    try:
        found = attack(seed, time_limit_s=arguments.limit)
    except Exception as error:
        faults += 1
        place = traceback.extract_tb(error.__traceback__)[-1]
        print(f"seed {seed}: FAULT at {Path(place.filename).name}:{place.lineno}, {error!r:.300}", flush=True)
        continue
    verdicts.update(found)
    if {"refused", "stalled", "time_limit"} & set(found):
        print(f"seed {seed}: {', '.join(found)}", flush=True)
print(f"{seed - arguments.first_seed} studies, {faults} faults. Verdicts: {dict(verdicts.most_common())}")
sys.exit(bool(faults))
