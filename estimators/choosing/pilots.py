"""What a method's error would cost, from a pilot on random numbers of no seed."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from estimators.crossings.surveying import surveyed
from estimators.engine.examination import check_job, own_finding
from estimators.engine.supply import source_of
from estimators.forward.dual import derivative, plain
from estimators.inference.moments import Moments
from estimators.inference.point_sets import PointSet, Sobol
from estimators.methods.base import Job
from estimators.model.drawing import Pathwise
from estimators.points.streams import Block, Points, Probe, seed_keys

_FEWEST, _MOST, _SIMULATED = 509, 4093, 251
# Points in the pilot of Sobol′ points, and the work of a replicate from which it takes fewer.
_FOR_SOBOL, _HEAVY = 4096, 1000


@dataclass(frozen=True)
class Pilot:
    """The standard `deviation` of a replicate of `job`, and the `work` that one takes."""

    job: Job
    value: float
    deviation: float
    work: float
    # Whether most of that deviation lies in outcomes that the pilot hardly saw.
    rare: bool = False

    @property
    def price(self) -> tuple[float, float]:
        """The error for a unit of work, and then the work."""
        exact = self.deviation <= 1e-9 * abs(self.value)
        return 0.0 if exact else self.deviation * self.work**0.5, self.work

    def widened(self) -> "Pilot":
        """With the outcomes that are too rare for a pilot, which can only raise its price."""
        # A loop's far outcomes lie beyond the widened probe, whose figure is then mostly noise.
        if self.job.footprint.loops and self.deviation:
            return self
        whole = self.job.rare_outcomes.deviation if self.job.rare_outcomes else 0.0
        rare = whole > 2 * self.deviation + 1e-9 * abs(self.value)
        return replace(self, deviation=whole, rare=True) if rare else self


def pilot_block(job: Job) -> Block:
    return Block.probe(_SIMULATED if job.is_simulator else job.footprint.quick(_FEWEST, _MOST))


def pilot(job: Job, effort: float = 1.0) -> Pilot | None:
    """None if it cannot run. `effort` is the method's work for each value that it draws."""
    block = pilot_block(job)
    try:
        job.columns(Block.probe(Probe.SHAPE))  # whatever it works out once is not counted
        before = job.values_drawn
        columns = job.columns(block).values
        work = effort * (job.values_drawn - before) / block.size
        value, stderr = job.method._read(job, Moments.of([x[None] for x in columns]))
    except Exception:
        return None
    deviation = float(stderr[0] * block.size**0.5)
    return Pilot(job, float(value[0]), deviation, work) if deviation < np.inf else None


def plainly_jumps(job: Job) -> bool:
    """Whether some path changes over a short step by far more than any slope would explain."""
    block, step = pilot_block(job), (abs(job.theta) or 1.0) / 256
    block.points = Points(job.footprint.most_calls)
    try:
        n = job.target.order
        ends = [job.forward(lambda: Pathwise(block), job.theta + t, order=n)[0] for t in (0, step)]
    except Exception:
        return False
    for k, outputs in itertools.product(range(n), zip(*ends, strict=True)):
        (before, after), slopes = ([plain(derivative(z, i)) for z in outputs] for i in (k, k + 1))
        if abs(after - before).max() > 8 * step * np.abs(slopes).max() + 1e-9 * abs(before).max():
            return True
    return False


def is_valid(job: Job) -> bool:
    try:
        check_job(job)
        return job.once(own_finding).verdict == "ok"
    except Exception:
        return False


def on_points(job: Job, points: PointSet) -> Job:
    """The same job on other points. Audits and surveys use probes, so they still hold."""
    moved = job.by(replace(job.method, points=points))  # type: ignore[type-var]
    moved._found.update(
        {key: x for key, x in job._found.items() if key[0] in (own_finding, surveyed)}
    )
    return moved


def sobol_gain(found: Pilot) -> float:
    """By what factor Sobol′ points would cut the variance, at a pilot's size."""
    if found.work >= _HEAVY and found.job.footprint.loops:
        return 0.0  # the pilot would take seconds, and so many draws leave little to gain
    job, R = on_points(found.job, Sobol()), _FOR_SOBOL if found.work < _HEAVY else _FOR_SOBOL // 4
    try:
        block = source_of(job)(seed_keys("pilot", np.zeros(1, np.int64)), 0, R)
        scrambles = (x.reshape(-1, Sobol().scrambles).mean(0) for x in job.columns(block).values)
        stderr = job.method._read(job, Moments.of([x[None] for x in scrambles]))[1][0]
    except Exception:
        return 0.0
    return float((found.deviation / stderr) ** 2 / R)
