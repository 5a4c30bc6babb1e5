"""What a run would cost, found without writing anything."""

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from harness.schema import CELL_FILL
from harness.store import opening
from harness.store.folder import Folder
from harness.store.writing import Store, check_usable
from harness.study import Study
from harness.sweep.planning import Gap, Planner
from harness.sweep.running import Sweep, cells_in
from harness.sweep.tasks import Work

_PILOT_SECONDS = 0.5
_PILOT_JOBS = 256


class Forecast(NamedTuple):
    cells: int
    seconds: float
    disk: int


def forecast(study: Study, out: str) -> Forecast:
    """The cells and CPU seconds still needed, and the bytes that the finished study takes."""
    folder, store = Folder(out), Store()
    check_usable(folder)
    store.url, store.manifest = folder.url, opening.read_manifest(folder)
    store.settings, store.parts = opening.read_settings(folder), [*opening.read_parts(folder)[0]]
    job = Sweep(study, store)
    seconds, planner = job.foreseen_seconds(), Planner(study, store.settings)
    if job.gaps:
        largest = max(job.gaps, key=lambda gap: gap.cells)
        seconds -= planner.seconds(job.gaps) * (1 - _gain_from_sharing(job, planner, largest))
    axes = study._axes
    floats = 4 if any(traits.uses_weights for traits in axes.methods.values()) else 2
    codes = sum(fill.nbytes for fill in CELL_FILL.values() if fill.dtype.kind == "i")
    # The parts as they are, and a Zarr copy in which only the codes compress.
    disk = axes.distinct_cells * (8 * floats + codes) + axes.size * 8 * floats
    return Forecast(cells_in(job.gaps), seconds, disk)


def _gain_from_sharing(job: Sweep, planner: Planner, gap: Gap) -> float:
    """The time of a small pilot, over that of its methods run one by one."""
    pilot = replace(gap, keys=gap.keys[:_PILOT_JOBS], seeds=gap.seeds[:1])
    share = _PILOT_SECONDS / planner.seconds([pilot])
    if share >= 1:
        pilot = replace(pilot, seeds=np.array(gap.seeds[: int(share)]))
    else:
        pilot = replace(pilot, R=[max(int(share * gap.R[-1]), 2)])
    foreseen = planner.seconds([pilot])
    if not _PILOT_SECONDS / 4 < foreseen < 4 * _PILOT_SECONDS:
        return 1.0
    settings = [planner.setting(key) for key in pilot.keys]
    started = time.process_time()
    Work(pilot.keys, settings, pilot.R, pilot.seeds, "pilot", foreseen).execute(job.program)
    return (time.process_time() - started) / foreseen
