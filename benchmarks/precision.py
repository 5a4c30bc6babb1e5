"""Sobol′ points and stopping rules: `python -m benchmarks.precision [PART [STUDY ...]]`."""

import sys
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from importlib.metadata import entry_points

import numpy as np
from scipy import special, stats

from benchmarks.timing import header, row
from estimators import IPA, Antithetic, Job, MonteCarlo, Normal, Problem, Smoothed, Sobol, estimate
from estimators.api.bar import Bar
from estimators.api.estimation import _pursue, seed_key
from estimators.api.goals import FEWEST, Goal
from estimators.engine.questions import questions
from estimators.internal import compute_cells, examine, make_job, seed_keys
from harness import Study, run, summarize
from harness.exactness import rounding_slack
from studies import asian, greeks, moment, pi, queue, regenerative

SEEDS, RTOL = 2000, 0.01
_MOST_SECONDS = 120


def cost(_: Sequence[str]) -> None:
    """CPU time of a replicate on NumPy, over that of a random one."""
    header("Model", "Random, ns", "Sobol′", "Antithetic")
    for name, study, method, R in [
        ("pi", pi.study, MonteCarlo(), 2**23),
        ("greeks", greeks.study, IPA(), 2**22),
        ("asian-smooth", asian.smooth, IPA(), 2**21),
        ("64 draws at once", asian.smooth.replace(problem=Problem(_wide)), IPA(), 2**17),
        ("queue", queue.study, IPA(), 2**19),
        ("regenerative", regenerative.study, MonteCarlo(), 2**17),
    ]:
        job, times = _job(study, method), np.full(3, np.inf)
        for _ in range(5):
            for i, points in enumerate((None, Sobol(), Antithetic())):
                own, started = replace(method, points=points), time.process_time()
                estimate(study.problem, own, job.theta, R=R, params=job.params, engine="numpy")
                times[i] = min(times[i], time.process_time() - started)
        row(name, round(times[0] / R * 1e9), *times[1:] / times[0])


def _wide(theta, draw):
    return np.exp(theta * draw("z", Normal(mean=0, sd=1e-3), size=64).sum(axis=-1))


def by_hand(_: Sequence[str]) -> None:
    """RMSE at R = 2¹⁶, against 16 of scipy's scrambles put through the same formulas."""

    def log_average(z):
        return np.log(100) + (asian.DRIFT + asian.SD * z) @ asian.SHARES

    def smoothed(z):
        crossing = z[:, 0] + (np.log(100) - log_average(z)) / asian.SD
        return greeks.DISCOUNT * stats.norm.pdf(crossing) / (100 * asian.SD)

    def call(z):
        price = np.exp(greeks.RATE - greeks.VOLATILITY**2 / 2 + greeks.VOLATILITY * z[:, 0])
        return greeks.DISCOUNT * price * (price > 1)

    header("Study", "Seeds", "RMSE", "scipy's", "Ratio")
    for name, study, method, replicate, seeds in [
        ("greeks", greeks.study, IPA(), call, 1000),
        ("asian-smooth", asian.smooth, IPA(), lambda z: np.exp(log_average(z)) / 100, 1000),
        ("asian", asian.study, Smoothed(over="first"), smoothed, 300),
    ]:
        job, rng = _job(study, replace(method, points=Sobol())), np.random.default_rng(0)
        nets = (stats.qmc.Sobol(4, rng=rng).random_base2(12) for _ in range(16 * seeds))
        theirs = np.array([replicate(special.ndtri(u + 2.0**-31)).mean() for u in nets])
        both = _cells(job, 2**16, seeds)["estimate"], theirs.reshape(seeds, 16).mean(axis=1)
        errors = [np.sqrt(np.mean((x - job.truth()[0]) ** 2)) for x in both]
        row(name, seeds, *errors, errors[0] / errors[1])


def coverage(studies: Sequence[str]) -> None:
    """Of every valid method without a step, with Sobol′ points at R = 1,024."""
    header("Study", "Method", "Coverage", "Warned")
    for name, label, job in _valid(studies):
        cells = _cells(job.by(replace(job.method, points=Sobol())), 1024, SEEDS)
        reach, truth = special.stdtrit(cells["dof"], 0.975) * cells["stderr"], job.truth()
        slack = rounding_slack(cells["estimate"], cells["stderr"], truth[0])
        covered = abs(cells["estimate"] - truth[0]) <= reach + truth[1] + slack
        row(name, label, covered.mean(), np.mean(cells["warning"] > 0))


def stopping(studies: Sequence[str], points: Sobol | None = None) -> None:
    """At rtol = 0.01, for each study's method that needs least time, and `moment`'s skewed IPA."""
    quickest: dict[str, tuple[float, str, Job, float]] = {}
    for name, label, job in _valid(studies):
        job.doubts(2**12)
        started, truth = time.process_time(), job.truth()[0]
        cells = _cells(job, 2**12, 16)
        if truth and not cells["warning"].all():
            needed = 2**12 * np.mean((1.96 * cells["stderr"] / (RTOL * truth)) ** 2)
            seconds = (time.process_time() - started) / 2**16 * max(needed, FEWEST) * SEEDS
            found = seconds, label, job, needed
            key = f"{name} " if (job.problem, label) == (moment.study.problem, "ipa") else name
            quickest[key] = min(quickest.get(key, found), found, key=lambda each: each[0])
    header("Study", "Method", "Coverage", "Mean R", "Over the R needed: mean", "99th percentile")
    for name, (seconds, label, job, _) in quickest.items():
        if seconds > _MOST_SECONDS:
            row(name, label, f"left out: about {seconds / 60:.0f} minutes", "", "", "")
            continue
        job = job.by(replace(job.method, points=points))
        goal, finding, (truth, slack) = Goal(10**8, RTOL), examine(job), job.truth()
        with np.errstate(all="ignore"):
            found = [
                _pursue(job, finding, goal, seed_key(seed), "numpy", Bar(False, ""))[0]
                for seed in range(SEEDS)
            ]
        low, high = np.array([each.interval() for each in found]).T
        slack += rounding_slack(low, high - low, truth)
        taken = np.array([each.R for each in found])
        over = taken / _needed(job, RTOL * abs(truth))
        covered = np.mean((low - slack <= truth) & (truth <= high + slack))
        row(name.strip(), label, covered, round(taken.mean()), over.mean(), np.quantile(over, 0.99))


def stopping_sobol(studies: Sequence[str]) -> None:
    """The same with Sobol′ points, where the R needed is the least power of two that would do."""
    stopping(studies, Sobol())


def until(_: Sequence[str]) -> None:
    """The bias of coverage under `until`, over 500 independent settings of known coverage."""

    def model(theta, draw, copy):
        return draw(f"x{copy}", Normal(mean=0, sd=1))

    header("Target", "True coverage", "Mean seeds", "Bias ÷ target", "Its error")
    for target, R in [
        (0.005, 100),
        (0.005, 10),
        (0.01, 20),
        (0.01, 5),
        (0.02, 6),
        (0.02, 5),
        (0.04, 3),
    ]:
        problem, truth = (
            Problem(model, value=lambda theta, copy: 0),
            1 - 2 * stats.t.sf(1.959964, R - 1),
        )
        most = round(4 * truth * (1 - truth) / target**2)
        copies = {"copy": range(500)}
        study = Study(problem, {"mean": MonteCarlo()}, params=copies, R=R, seed=range(most))
        found = summarize(run(study, until={"coverage": target}, workers=1, engine="numpy"))
        errors = (found.coverage.values.ravel() - truth) / target
        # The number of intervals that cover, less its expectation, has mean 0 under any stopping
        # rule. Taking it out leaves the bias, and little of the noise.
        seeds = found.n_ok.values.ravel()
        errors = errors * (1 - seeds / seeds.mean())
        row(target, truth, round(seeds.mean()), errors.mean(), stats.sem(errors))


def _needed(job: Job, half_width: float) -> float:
    if job.method.points is None:
        variance = 2**14 * np.mean((_cells(job, 2**14, 100)["stderr"] / half_width) ** 2)
        return max(1.96**2 * variance, FEWEST)
    R = FEWEST
    while special.stdtrit(15, 0.975) * (_cells(job, R, 400)["estimate"] / half_width).std() > 1:
        R *= 2
    return R


def _job(study, method) -> Job:
    """At the study's middle setting."""
    theta = None if study.theta is None else study.theta[len(study.theta) // 2]
    params = {name: values[len(values) // 2] for name, values in (study.params or {}).items()}
    return make_job(study.problem, method, theta, None, params)


def _jobs(study, method) -> list[Job]:
    """As `_job`, for each key of θ and each named output."""
    if not isinstance(study.theta, Mapping):
        return [_job(study, method)]
    theta = {key: float(np.ravel(x)[np.size(x) // 2]) for key, x in study.theta.items()}
    return questions(study.problem, method, theta, None, None)


def _valid(studies: Sequence[str]) -> Iterator[tuple[str, str, Job]]:
    for entry in entry_points(group="mcharness.studies"):
        if entry.name in (studies or [entry.name]) and hasattr(study := entry.load(), "R"):
            for label, method in study.methods.items():
                plain = method._by_replication and not (method.uses_h or method.points)
                for job in _jobs(study, method) if plain else ():
                    if examine(job).verdict == "ok":
                        yield f"{entry.name} {job.focus}".strip(), label, job


def _cells(job: Job, R: int, seeds: int) -> dict[str, np.ndarray]:
    cells = compute_cells([job], seed_keys(0, np.arange(seeds)), [R]).output(0)
    return {name: array[0] for name, array in cells.items()}


PARTS = {part.__name__: part for part in (cost, by_hand, coverage, stopping, stopping_sobol, until)}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[1:2] or PARTS:
        print(f"\n{PARTS[name].__doc__}\n")
        PARTS[name](sys.argv[2:])
