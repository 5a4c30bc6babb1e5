"""A stored sweep of about a minute, on one worker and on two."""

import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor

from benchmarks.timing import header, row, timed
from benchmarks.workloads import LONG
from harness import run

SECONDS = 60


def _unstored_seconds(seeds: int) -> float:
    return timed(lambda: run(LONG.replace(seed=range(seeds)), workers=1))[0]


def main() -> None:
    pilot, _ = timed(lambda: run(LONG, workers=1), 2)
    seeds = round(len(LONG.seed) * SECONDS / pilot)
    study = LONG.replace(seed=range(seeds))
    with tempfile.TemporaryDirectory() as folder:
        one, alone = timed(lambda: run(study, out=f"{folder}/1", workers=1))
        two, shared = timed(lambda: run(study, out=f"{folder}/2", workers=2))
    if not alone.estimate.equals(shared.estimate):
        raise AssertionError("two workers gave other bits than one")
    # Cores share caches and memory, so even unrelated processes slow one another.
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        apart = max(pool.map(_unstored_seconds, [seeds // 2] * 2))
    header(f"{seeds:,} seeds of long", "Seconds", "Speed-up")
    row("1 worker", one, 1.0)
    row("2 workers, with their start-up", two, one / two)
    row("2 unrelated processes with half each, not stored", apart, one / apart)


if __name__ == "__main__":
    main()
