"""CPU seconds per replication of one method run alone."""

import functools
import math
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from estimators import Custom
from estimators.accumulation import block_size
from estimators.job import Job
from estimators.moments import Moments
from estimators.streams import Block

_LARGEST_CUSTOM = 2**15
_LONG_SECONDS = 0.03
_REPEATS, _REPEATING_SECONDS = 4, 0.005


def measured_cost(job: Job, largest_R: int) -> float:
    """On blocks as large as a sweep's, unless those take long. NaN if nothing runs."""
    largest = min(largest_R, _LARGEST_CUSTOM) if isinstance(job.method, Custom) else block_size(job)
    run, cost = _runner(job), math.nan
    for size in sorted({min(size, max(largest, 2)) for size in (16, 256, 4096, largest)}):
        with suppress(Exception, SystemExit):
            seconds = _cpu_seconds(run, size)
            # Little is gained by a larger block once overheads have stopped mattering.
            settled = seconds > _LONG_SECONDS * (1 if seconds / size > cost / 2 else 10)
            if size == largest and seconds < _REPEATING_SECONDS:
                seconds = min(_cpu_seconds(run, size) for _ in range(_REPEATS))
            cost = seconds / size
            if settled:
                break
    return cost


def _runner(job: Job) -> Callable[[int], object]:
    if isinstance(job.method, Custom):
        estimator = job.method.bound(job)
        return lambda size: estimator(size, np.uint64(0))
    return lambda size: Moments.of(
        [column[None] for column in job.method.columns(job, Block.probe(size)).values]
    )


def _cpu_seconds(run: Callable[[int], object], size: int) -> float:
    wall, cpu = time.perf_counter(), time.process_time()
    run(size)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    # The wall clock counts other processes, and the CPU clock this one's other threads.
    return min(wall, cpu) if cpu > 4 * _cpu_tick() else wall


@functools.cache
def _cpu_tick() -> float:
    """The step of the CPU clock, which some systems report as finer than it is."""
    start = time.process_time()
    while (now := time.process_time()) == start:
        pass
    return now - start if now - start < 1e-4 else 0.016
