"""What one replication of a method costs."""

import functools
import gc
import math
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from estimators import Custom
from estimators.accumulation import LEAF
from estimators.block_size import block_size
from estimators.job import Job
from estimators.moments import Moments
from estimators.streams import Block

_LARGEST = 2**15
_LONG_SECONDS = 0.015
# A wall time this many times the CPU time is the model's own waiting, and not a busy machine.
_WAITING = 8


def measured_costs(job: Job, largest_R: int) -> tuple[float, float]:
    """CPU seconds run alone, and seconds on random numbers already made. NaN if nothing runs.

    Blocks are large enough to hide overheads, unless those take long.
    """
    largest = min(largest_R if isinstance(job.method, Custom) else block_size(job), _LARGEST)
    alone = shared = math.nan
    for size in sorted({min(size, max(largest, 2)) for size in (16, 256, 4096, largest)}):
        with suppress(Exception, SystemExit):
            first, again, wall = _timings(job, size)
            if size == largest and first < _LONG_SECONDS:  # the first try paid for new memory
                first, again, wall = map(min, (first, again, wall), _timings(job, size))
            seconds = wall if wall > _WAITING * first else min(first, again)
            # Little is gained by a larger block once overheads have stopped mattering.
            amortised = size >= 4096 or seconds / size > shared / 2
            settled = max(first, seconds) > _LONG_SECONDS * (1 if amortised else 10)
            alone, shared = first / size, seconds / size
            if settled:
                break
    return alone, shared


def _timings(job: Job, size: int) -> tuple[float, float, float]:
    """CPU seconds of a first run and of a second on the same block, and the lesser wall time."""
    block = functools.cache(Block.probe)

    def run() -> None:
        if isinstance(job.method, Custom):
            job.method.bound(job)(size, np.uint64(0))
        else:
            columns, leaf = job.method.columns(job, block(size)).values, min(size, LEAF)
            Moments.of([column[: size - size % leaf].reshape(-1, leaf) for column in columns])
            block(size).outputs.clear()

    first, wall = _clocked(run)
    again, wall_again = _clocked(run) if wall < 10 * _LONG_SECONDS else (first, wall)
    return first, again, min(wall, wall_again)


def _clocked(run: Callable[[], None]) -> tuple[float, float]:
    collecting = gc.isenabled()
    gc.disable()  # one collection can take a hundred times as long as the run
    try:
        cpu, wall = time.thread_time(), time.perf_counter()
        run()
        wall, cpu = time.perf_counter() - wall, time.thread_time() - cpu
    finally:
        if collecting:
            gc.enable()
    return min(cpu, wall) if cpu > 4 * _cpu_tick() else wall, wall


@functools.cache
def _cpu_tick() -> float:
    """The step of the CPU clock, which some systems report as finer than it is."""
    readings = [time.thread_time()]
    while len(readings) < 4:
        if (now := time.thread_time()) > readings[-1]:
            readings.append(now)
    return float(np.diff(readings).min())
