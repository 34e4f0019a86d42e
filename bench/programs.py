"""Random Python programs against their graphs: python -m bench.programs [COUNT [FIRST_SEED]]"""

import sys
from collections import Counter

from tests.random_programs import verdict


def main(count=100_000, first=0):
    found = Counter()
    for seed in range(first, first + count):
        outcome = verdict(seed)
        if outcome not in ("same", "untraced"):
            print(outcome, flush=True)
            outcome = "different"
        found[outcome] += 1
    print(dict(found))
    return found["different"] > 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
