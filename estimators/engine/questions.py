"""A job for each thing that can be asked of a model: each key of θ, and each named output."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from estimators.arguments import real
from estimators.engine.computing import sample_result
from estimators.errors import ModelError, NamedOutputs
from estimators.methods.base import Job, checked_method, make_job
from estimators.model.drawing import Draw
from estimators.model.problem import Focus, Question
from estimators.model.simulation import Simulation
from estimators.model.targets import Target
from estimators.points.streams import Block, Probe

_ATTEMPTS, _TRIAL_SIZE = 4, 200
# A fit may fail on most data sets and still be worth studying.
DATA_SETS_TRIED = 32
# A method that selects variables names other outputs on other data.
_ALIKE_IN_A_ROW = 8


def estimands(job: Job, R: int = _TRIAL_SIZE) -> tuple[str, ...]:
    """The names of the outputs, from trials. None if there is one output, or every trial fails."""
    whole = Simulation(
        job.problem, job.model, job.theta, job.params, job.focus._replace(estimand=None), False
    )
    attempts = DATA_SETS_TRIED if job.method._given_data else _ATTEMPTS
    probe = Block.probe(attempts * Probe.SHAPE)
    seen: list[tuple[str, ...]] = []
    for attempt in range(attempts):
        try:
            with np.errstate(all="ignore"):
                if job.method._by_replication:
                    whole.raw(Draw(probe.subset(slice(attempt, None, attempts))), job.theta)
                else:
                    trial = Job.of(job.method, whole, job.h)
                    sample_result(trial, min(R, _TRIAL_SIZE), probe.identities[attempt])
        except NamedOutputs as found:
            seen.append(found.names)
            settled = len(seen) == _ALIKE_IN_A_ROW and len(set(seen)) == 1
            if job.method._given_data and not settled:
                continue
        except ModelError:
            raise
        except (Exception, SystemExit):  # the model's own errors are left to its cells
            continue
        break
    return tuple(dict.fromkeys(name for names in seen for name in names))


def checked_point(theta: Any) -> tuple[tuple[str, float], ...]:
    if not isinstance(theta, Mapping) or not theta:
        raise ValueError(f"theta must map names to numbers, as in {{'rate': 2}}, not {theta!r}")
    return tuple((key, real(f"theta[{key!r}]", x)) for key, x in theta.items())


def questions(
    problem: Any, method: Any, theta: Any, h: Any, params: Any, R: int = _TRIAL_SIZE
) -> list[Job]:
    """Jobs from a user's arguments. A θ that is a mapping may have a mapping for its h."""
    jobs = whole_questions(problem, method, theta, h, params)
    named = [
        make_job(problem, method, job.theta, job.h, params, job.focus._replace(estimand=name))
        for name in estimands(jobs[0], R)
        for job in jobs
    ]
    return named or jobs


def whole_questions(problem: Any, method: Any, theta: Any, h: Any, params: Any) -> list[Job]:
    """As `questions`, with no run of the model to see whether it names its outputs."""
    asked: list[tuple[Any, Any, Focus]] = [(theta, h, Focus())]
    if isinstance(theta, Question):
        asked = [(theta.theta, h, theta.focus)]
    elif isinstance(theta, Mapping):
        point = checked_point(theta)
        asked = [(None, h, Focus(point))]
        if Target(checked_method("method", method).target).order:
            steps = h if isinstance(h, Mapping) else dict.fromkeys(theta, h)
            asked = [(x, steps.get(key), Focus(point, key)) for key, x in point]
    return [make_job(problem, method, x, step, params, focus) for x, step, focus in asked]
