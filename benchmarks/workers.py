"""A stored sweep of about a minute, on one worker and on two."""

import tempfile

from benchmarks.timing import header, row, timed
from benchmarks.workloads import LONG
from harness import run

SECONDS = 60


def main() -> None:
    pilot, _ = timed(lambda: run(LONG, workers=1), 2)
    study = LONG.replace(seed=range(round(len(LONG.seed) * SECONDS / pilot)))
    with tempfile.TemporaryDirectory() as folder:
        one, alone = timed(lambda: run(study, out=f"{folder}/1", workers=1))
        two, shared = timed(lambda: run(study, out=f"{folder}/2", workers=2))
    if not alone.estimate.equals(shared.estimate):
        raise AssertionError("two workers gave other bits than one")
    header("Seeds", "1 worker, s", "2 workers with start-up, s", "Speed-up")
    row(len(study.seed), one, two, one / two)


if __name__ == "__main__":
    main()
