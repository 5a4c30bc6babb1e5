"""From a job's samples to estimates, with every warning that they call for."""

import numpy as np

from estimators.aliases import Floats, Mask
from estimators.checks.weights import read_weights
from estimators.engine.supply import least_error
from estimators.errors import Caution
from estimators.inference.delta import NOT_LINEAR, bends
from estimators.inference.moments import Moments
from estimators.inference.point_sets import PointSet
from estimators.inference.reading import Reading, Samples
from estimators.methods.base import Job
from estimators.model.targets import Target

NOT_FINITE = "the model gave replicates that are not finite (NaN or infinity)"
_UNDEFINED = "the estimate is not finite at the sample means, as when a ratio divides by zero"
_LOST = "a mean underflows: it lies below the range of float64, so combine cannot use it"
_TINY = np.finfo(float).tiny
# Each of these already says that the sample may have missed something.
_SAY_AS_MUCH = Caution.NO_HITS | Caution.FEW_EFFECTIVE | Caution.UNDERFLOW | Caution.NONLINEAR
# A sample that has this share of a replicate's standard deviation is sound, whatever its k̂.
_MOST_OF_THE_SPREAD = 2 / 3


def interpret(job: Job, samples: Samples) -> Reading:
    """Warnings about the replicates come from their own spread, whatever the points."""
    reading = Reading(*job.method._read(job, samples.moments))
    units, points = samples.moments, job.method.points
    if points and samples.totals:
        units = points.units(samples.totals, samples.moments, samples.R)
        reading.others["dof"] = (units.count - 1).astype(float)
    if samples.weights is not None:
        read_weights(reading, samples.weights, samples.R)
    _warn_if_degenerate(job, samples, reading)
    job.method._amend(job, samples, reading)
    if job.problem.combine is not None:
        text = f"combine {NOT_LINEAR} More replications help, unless that mean is truly 0."
        bent = bends(*job.method._combined(job, units))
        reading.warn(Caution.NONLINEAR, bent & (reading.warning == 0), text)
    apply_doubts(job, samples.R, reading)
    _read_tail(job, samples, reading)
    if points:
        _read_units(job, points, units, samples, reading)
    # With one column, a replicate that is not finite shows in the estimate.
    alone = len(samples.moments.mean) == 1 and samples.weights is None
    if not (alone and np.isfinite(np.add.reduce(reading.estimate + reading.stderr))):
        reading.flaws = _flaws(samples, reading)
    return reading


def _read_units(
    job: Job, points: PointSet, units: Moments, samples: Samples, reading: Reading
) -> None:
    reading.independent_stderr = reading.stderr
    # About what one replicate more or less does to the estimate.
    grain = reading.stderr / np.sqrt(samples.R)
    reading.estimate, stderr = job.method._read(job, units)
    stderr = np.where(reading.stderr == 0, 0.0, stderr)  # they differ by rounding, if at all
    reading.stderr = np.maximum(stderr, least_error(job, points, units, samples))
    apply_doubts(job, samples.R, reading, np.maximum(reading.stderr, grain))


def apply_doubts(job: Job, R: int, reading: Reading, of_units: Floats | None = None) -> None:
    """To the error of independent replicates, or to the error `of_units` under `points`."""
    stderr = reading.stderr if of_units is None else of_units
    for caution, below, text, even in job.doubts(R):
        if even in (None, of_units is not None):
            unless = _SAY_AS_MUCH if caution is Caution.UNSEEN else 0
            reading.warn(caution, ~(stderr >= below), text, unless)


def _warn_if_degenerate(job: Job, samples: Samples, reading: Reading) -> None:
    moments, value = samples.moments, reading.estimate

    def no_hits() -> str:
        unseen = "misses" if value[0] else "hits"
        return f"No {unseen} in {samples.R:,} replications: {value[0]:g} ± 0 is no evidence."

    def underflow() -> str:
        if job.problem.combine is not None:
            return "The result, or a mean behind it, underflows: it is below the range of float64."
        digits = np.log10(abs(moments.mean[0, 0]) or 1) + moments.exponent[0, 0] * np.log10(2)
        size = f", at about 10^{digits:.2f}" if len(moments.mean) == 1 else ""
        return f"The result underflows: it is not zero, but lies below the range of float64{size}."

    def means_underflow() -> Mask:
        means = job.method._of_means(job, moments)[1].value
        if len(means) != len(moments.mean):
            return moments.underflows()
        return np.asarray(((moments.mean != 0) & (abs(means) < _TINY)).any(axis=0))

    if job.problem.combine is not None:
        reading.warn(Caution.UNDERFLOW, means_underflow(), underflow)
    if not (constant := reading.stderr < _TINY).any():
        return
    if (faint := constant & (abs(value) < _TINY)).any():
        lost = means_underflow() | (value != 0) | _combine_underflows(job, moments, faint)
        reading.warn(Caution.UNDERFLOW, faint & lost, underflow)
        reading.warn(Caution.NO_HITS, faint & ~lost, no_hits)
    certain = (value == 1) & (reading.stderr == 0)
    if job.target is Target.VALUE and certain.any() and job.is_indicator:
        reading.warn(Caution.NO_HITS, certain, no_hits)


def _combine_underflows(job: Job, moments: Moments, suspects: Mask) -> Mask:
    lost = np.zeros(suspects.shape, bool)
    if job.problem.combine is not None:
        for i in np.flatnonzero(suspects & moments.mean.all(axis=0)):
            with np.errstate(under="call", call=lambda *_, i=i: lost.put(i, True)):
                job.method._read(job, moments[i : i + 1])
    return lost


def _read_tail(job: Job, samples: Samples, reading: Reading) -> None:
    k, heavy, weighted = samples.pareto_k, samples.heavy_tail, samples.weights is not None
    if k is None or heavy is None:
        return
    reading.others["pareto_k"] = k
    # A loop's far outcomes lie beyond the widened probe's reach, so there it tells nothing.
    if heavy.any() and job.rare_outcomes and not job.footprint.loops:
        spread = reading.stderr * np.sqrt(samples.R)
        heavy = heavy & ~(spread > _MOST_OF_THE_SPREAD * job.rare_outcomes.deviation)
    reading.warn(
        Caution.HEAVY_TAIL,
        heavy | (k > 0.5) & reading.has(Caution.UNSEEN),  # with outcomes missing, k̂ needs no margin
        lambda: (
            f"The {'weighted ' * weighted}replicates have a heavy tail (Pareto k̂ = {k[0]:.2f}). "
            "Over 0.5 the variance is infinite, or rests on events too rare for "
            f"{samples.R:,} replications, so the error bar is too narrow."
            f"{' Take a proposal with heavier tails.' * weighted}"
        ),
        unless=Caution.FEW_EFFECTIVE,
    )


def _flaws(samples: Samples, reading: Reading) -> list[tuple[str, Mask]]:
    finite = samples.moments.finite() & (samples.weights is None or samples.weights.finite())
    undefined = finite & ~(np.isfinite(reading.estimate) & np.isfinite(reading.stderr))
    lost = undefined & reading.has(Caution.UNDERFLOW)
    found = [(NOT_FINITE, ~finite), (_LOST, lost), (_UNDEFINED, undefined & ~lost)]
    return [(text, at) for text, at in found if at.any()]
