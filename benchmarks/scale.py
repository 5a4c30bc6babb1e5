"""Peak memory for a huge R and for a huge grid, and how time grows with the cells."""

import multiprocessing
import resource
import tempfile
from concurrent.futures import ProcessPoolExecutor

from benchmarks.timing import header, row, timed
from benchmarks.workloads import LONG
from harness import Study, open_results, run, summarize


def measure(study: Study) -> tuple[float, float, float, float]:
    """Seconds to run and to summarise, and peak megabytes of the driver and of any worker."""
    with tempfile.TemporaryDirectory() as out:
        running, _ = timed(lambda: run(study, out=out, workers=2).sizes)
        summarising, summary = timed(lambda: summarize(open_results(out)).compute())
    if not (summary.n_ok == len(study.seed)).all():
        raise AssertionError("some cells are missing")
    kinds = resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN
    driver, worker = (resource.getrusage(kind).ru_maxrss / 1000 for kind in kinds)
    return running, summarising, driver, worker


def _study(name: str) -> Study:
    if name == "R = 1e9":
        return LONG.replace(theta=2, h=0.2, R=1e9, seed=0)
    # Every method uses h, so that each cell is computed and none is a copy.
    methods = {label: LONG.methods[label] for label in ("fd", "fd-independent")}
    grid = {"theta": [1 + i / 10 for i in range(10)], "h": LONG.h[:5], "R": [10, 20]}
    return LONG.replace(methods=methods, seed=range(int(float(name.split()[0])) // 200), **grid)


def _measure_named(name: str) -> tuple[float, float, float, float]:
    return measure(_study(name))


def main() -> None:
    header("Sweep", "Run, s", "Open and summarise, s", "Driver, MB", "Worker, MB")
    totals = {}
    for name in ("R = 1e9", "1e7 cells", "1e8 cells"):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            running, summarising, *peaks = fresh.submit(_measure_named, name).result()
        totals[name] = running + summarising
        row(name, running, summarising, *map(round, peaks))
    print(
        f"\nTen times the cells take {totals['1e8 cells'] / totals['1e7 cells']:.1f} times as long."
    )


if __name__ == "__main__":
    main()
