"""Checks that a model is a pure function of each replication's own draws."""

import inspect
from contextlib import suppress

import numpy as np

from estimators.aliases import Floats
from estimators.auditing.finding import PROBE_SIZE
from estimators.drawing import Draw
from estimators.errors import ModelError
from estimators.job import Job
from estimators.methods.custom import Custom
from estimators.problem import Simulator
from estimators.streams import Block

_FEW = 61
_MOST_VALUES = 2**18


def check_model(job: Job) -> None:
    """Raise ModelError if the model breaks its contract. Its own errors are left to its cells."""
    if isinstance(job.method, Custom):
        return
    _check_signature(job)
    simulated = isinstance(job.model, Simulator)
    _check_on(job, Block.probe(3 if simulated else _FEW))
    if not simulated:  # a fault may sit in a branch that few replications take
        _check_on(job, large_probe(job))


def large_probe(job: Job) -> Block:
    """As many replications as are quick to run."""
    draw = Draw(Block.probe(2))
    with suppress(Exception, SystemExit), np.errstate(all="ignore"):
        job.run(draw)
    return Block.probe(min(max(_MOST_VALUES // max(draw.calls * draw.widest, 1), _FEW), PROBE_SIZE))


def _check_on(job: Job, block: Block) -> None:
    some = slice(1, _FEW, 5)
    try:
        with np.errstate(all="ignore"):
            whole, again, part = (
                np.array(job.run(Draw(b))) for b in (block, block, block.subset(some))
            )
    except ModelError:
        raise
    except (Exception, SystemExit) as error:
        if job.theta is None and "NoneType" in str(error):
            raise ModelError("the model uses theta, but no theta was given") from error
        return
    _check_combine(job, len(whole))
    if not _same(whole, again):
        source = "rng" if isinstance(job.model, Simulator) else "draw"
        raise ModelError(
            "the model gave two results for the same random numbers. It must keep no state, and "
            f"take every random number from `{source}`"
        )
    if not _same(whole[:, some], part):
        raise ModelError(
            "the model's result for one replication depends on the others. Keep the shape of the "
            "draws, reduce along axis=-1 only, and pass where= to draws in a loop of random length"
        )


def _same(a: Floats, b: Floats) -> bool:
    rounding = 1e-9 * np.nan_to_num(np.abs(a), posinf=0).max()
    return a.shape == b.shape and np.allclose(a, b, rtol=0, atol=rounding, equal_nan=True)


def _check_signature(job: Job) -> None:
    simulated = isinstance(job.model, Simulator)
    function = job.model.simulate if isinstance(job.model, Simulator) else job.model
    if problem := _mismatch(function, None, None, **job.params):
        wanted = ", ".join(["theta", "rng" if simulated else "draw", *job.params])
        raise ModelError(f"the model cannot be called as model({wanted}): {problem}. Check params")


def _check_combine(job: Job, outputs: int) -> None:
    if job.problem.combine and (problem := _mismatch(job.problem.combine, *range(outputs))):
        raise ModelError(f"combine must take the model's {outputs} mean(s) one by one: {problem}")


def _mismatch(function: object, /, *args: object, **kwargs: object) -> str | None:
    try:
        inspect.signature(function, follow_wrapped=False).bind(*args, **kwargs)  # type: ignore[arg-type]
    except TypeError as error:
        return str(error)
    except ValueError:  # written in C
        pass
    return None
