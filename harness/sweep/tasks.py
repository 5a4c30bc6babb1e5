"""Units of work. Each gives a list of outcomes, and can be halved to corner a crash."""

import hashlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from estimators import Job, Method, Problem
from estimators.internal import (
    COMPILED,
    NUMPY,
    Cells,
    Fault,
    Ints,
    Simulation,
    Status,
    Tally,
    accumulate,
    check_job,
    compute_cells,
    estimands,
    examine,
    keep_freed_memory,
    read_tallies,
    seed_keys,
)
from harness.axes import Key
from harness.records import Extent, Part, Setting, headline
from harness.schema import FORMAT_VERSION
from harness.sweep.costs import measured_costs
from harness.sweep.trials import tried

_SAMPLE_SECONDS, _SMALLEST_SAMPLE, _LARGEST_SAMPLE = 0.002, 16, 4096
_MOST_KEPT = 2048


@dataclass(frozen=True, eq=False)
class Program:
    """The user's code, which is all of a study that workers need."""

    problem: Problem
    methods: Mapping[str, Method]
    keys_of_theta: Sequence[str] = ()

    def jobs(self, keys: Sequence[Key]) -> list[Job]:
        """They are kept from task to task, with all that they have worked out."""
        kept = _kept.setdefault(self, {})
        if len(kept) > _MOST_KEPT:
            kept = _kept[self] = {}
        for key in (key for key in keys if key not in kept):
            # Jobs share work only where their params are one object.
            params = kept.setdefault(key.params, dict(key.params))
            method = self.methods[key.method]
            model = method.model or self.problem.model
            theta, focus = key.question(self.keys_of_theta)
            setting = Simulation(self.problem, model, theta, params, focus)
            setting = kept.setdefault((id(model), key.params, theta, focus), setting)
            kept[key] = Job.of(method, setting, key.h)
        return [kept[key] for key in keys]


_kept: WeakKeyDictionary[Program, dict[Any, Any]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Task:
    keys: list[Key]

    def execute(self, program: Program) -> list[Any]:
        raise NotImplementedError

    def crashed(self, message: str) -> list[Any]:
        """The outcomes if the task cannot be run at all."""
        raise NotImplementedError

    def halves(self) -> Sequence["Task"]:
        middle = len(self.keys) // 2
        return [self._for(slice(middle)), self._for(slice(middle, None))] if middle else []

    def _for(self, jobs: slice) -> "Task":
        return replace(self, keys=self.keys[jobs])


@dataclass(frozen=True, eq=False)
class Naming(Task):
    """Find the names of the outputs, if they have any."""

    R: int

    def execute(self, program: Program) -> list[str]:
        # Methods that run the model themselves may each name other outputs.
        jobs = {j.setting if j.method._by_replication else j: j for j in program.jobs(self.keys)}
        return [name for job in jobs.values() for name in estimands(job, self.R)]

    def crashed(self, message: str) -> list[str]:
        return []


@dataclass(frozen=True, eq=False)
class Survey(Task):
    """Check the model, audit each method and measure its cost."""

    largest_R: int

    def execute(self, program: Program) -> list[tuple[Key, Setting]]:
        keep_freed_memory()
        found: dict[Key, Setting] = {}
        for key, job in zip(self.keys, program.jobs(self.keys), strict=True):
            if not job.method._given_data:
                found[key] = self._survey(job, _kept[program].setdefault("costs", {}))
            else:  # one trial serves all the outputs
                with np.errstate(all="ignore"):
                    setting = found.get(key.whole()) or tried(job, len(program.methods))
                found[key] = found[key.whole()] = setting
        return [(key.without_h(), found[key]) for key in self.keys]

    def _survey(self, job: Job, costs: dict[Any, tuple[float, float]]) -> Setting:
        check_job(job)
        finding = examine(job)
        setting = Setting(finding.verdict, finding.reason, finding.applicable, finding.checked)
        if not finding.applicable:
            return setting
        with np.errstate(all="ignore"):
            job.doubts(self.largest_R)  # here, where a crash costs no cell
            alone, shared = measured_costs(job, self.largest_R, costs)
            affordable = np.fmin(_SAMPLE_SECONDS / np.fmax(alone, shared), self.largest_R / 4)
            R = np.clip(affordable, _SMALLEST_SAMPLE, _LARGEST_SAMPLE)
            return replace(setting, cost=alone, shared_cost=shared, sample=_sample(job, int(R)))

    def crashed(self, message: str) -> list[tuple[Key, Setting]]:
        reason = f"The audit could not run the model: {message}"
        return [(key.without_h(), Setting(reason=reason)) for key in self.keys]


@dataclass(frozen=True, eq=False)
class Resample(Task):
    """Repeat each job's tiny sample, to compare it with the stored one."""

    R: int

    def execute(self, program: Program) -> list[tuple[Key, list[float] | None]]:
        return [(key, self._of(program, key)) for key in self.keys]

    def _of(self, program: Program, key: Key) -> list[float] | None:
        """A job whose outputs have yet to be named is sampled by its first."""
        [job] = program.jobs([key])
        if (sample := _sample(job, self.R)) is None and key.estimand is None:
            for name in estimands(job, self.R)[:1]:
                return self._of(program, key._replace(estimand=name))
        return sample

    def crashed(self, message: str) -> list[tuple[Key, None]]:
        return [(key, None) for key in self.keys]


def _sample(job: Job, R: int) -> list[float] | None:
    key = seed_keys("survey", np.zeros(1, np.int64))
    # `check_job` has seen that the model repeats itself, but knows nothing of a user's method.
    ours = job.method._by_replication and type(job.method).__module__.startswith("estimators.")
    first, *again = (headline(compute_cells([job], key, [R]).variables) for _ in range(2 - ours))
    if first[0] != [first, *again][-1][0]:  # failed, or not reproducible anyway
        return None
    return [job.h or 0.0, R, *first]


@dataclass(frozen=True, eq=False)
class Work(Task):
    """The cells (keys, R, seeds), for rising R. `seconds` is the CPU time foreseen."""

    settings: list[Setting]
    R: list[int]
    seeds: Ints
    root_seed: int | str
    seconds: float
    # The labels of the methods that run on the compiled engine.
    compiled: Collection[str] = ()

    def execute(self, program: Program) -> list[Part]:
        pairs = zip(self.jobs(program), self.settings, strict=True)
        jobs = [job if setting.applicable else None for job, setting in pairs]
        cells = compute_cells(jobs, seed_keys(self.root_seed, self.seeds), self.R)
        for output, setting in enumerate(self.settings):
            if not setting.applicable:
                cells.fail(output, Status.NOT_APPLICABLE, setting.reason)
        return self.parts(cells)

    def jobs(self, program: Program) -> list[Job]:
        jobs = program.jobs(self.keys)
        for job, key, setting in zip(jobs, self.keys, self.settings, strict=True):
            job.engine = COMPILED if key.method in self.compiled else NUMPY
            job.probing = setting.complete  # a probe may be what crashed the survey
        return jobs

    def pending(self) -> Cells:
        return Cells(len(self.keys), len(self.R), len(self.seeds))

    def parts(self, cells: Cells) -> list[Part]:
        for output, setting in enumerate(self.settings):
            cells.add_audit(output, setting.verdict, setting.checked)
            if setting.caution:
                found = cells.output(output)
                found["warning"][found["status"] == Status.OK] |= setting.caution
        return [Part(Extent(self.keys, self.R, self.seeds, cells.used_messages()), cells.variables)]

    def crashed(self, message: str) -> list[Part]:
        cells = self.pending()
        cells.fail(..., Status.FAILED, message)
        return self.parts(cells)

    def halves(self) -> Sequence[Task]:
        if len(self.keys) > 1:
            return super().halves()
        if len(self.seeds) > 1:
            return [replace(self, seeds=half) for half in np.array_split(self.seeds, 2)]
        return [replace(self, R=[R]) for R in self.R] if len(self.R) > 1 else []

    def _for(self, jobs: slice) -> "Work":
        return replace(self, keys=self.keys[jobs], settings=self.settings[jobs])


@dataclass(frozen=True, eq=False)
class Span(Task):
    """Some replications of work that is too long for one task."""

    work: Work
    start: int
    stop: int

    @property
    def cuts(self) -> list[int]:
        return [*(R for R in self.work.R if self.start < R < self.stop), self.stop]

    @property
    def seconds(self) -> float:
        return self.work.seconds * (self.stop - self.start) / self.work.R[-1]

    @property
    def name(self) -> str:
        identity = (FORMAT_VERSION, self.keys, self.work.seeds.tolist(), self.start, self.cuts)
        return hashlib.blake2b(repr(identity).encode(), digest_size=16).hexdigest()

    def execute(self, program: Program) -> list[Tally]:
        keys = seed_keys(self.work.root_seed, self.work.seeds)
        return accumulate(self.work.jobs(program), keys, self.cuts, self.start)

    def crashed(self, message: str) -> list[Tally]:
        faults = dict.fromkeys(
            range(len(self.work.seeds)), Fault(self.start, Status.FAILED, message)
        )
        return [Tally(self.cuts, faults=faults) for _ in self.keys]

    def _for(self, jobs: slice) -> Task:
        return replace(self, keys=self.keys[jobs], work=self.work._for(jobs))


@dataclass(frozen=True, eq=False)
class Conclusion(Task):
    """Read the cells of long work off its spans' joined tallies."""

    work: Work
    tallies: list[Tally]

    def execute(self, program: Program) -> list[Part]:
        cells = self.work.pending()
        read_tallies(cells, dict(enumerate(self.work.jobs(program))), self.tallies)
        return self.work.parts(cells)

    def crashed(self, message: str) -> list[Part]:
        return self.work.crashed(message)

    def _for(self, jobs: slice) -> Task:
        return Conclusion(self.keys[jobs], self.work._for(jobs), self.tallies[jobs])
