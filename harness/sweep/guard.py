"""Run a task in child processes, halving it until a crash is pinned on its own cells.

This runs as a fresh program, because forking a worker and its threads is not safe.
"""

import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from dataclasses import replace
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np

from harness.sweep.shipping import unpack
from harness.sweep.tasks import Task, Work

_TRIALS = 24


def run_guarded(program: bytes, task: Task) -> tuple[list[Any], bool]:
    """The task's outcomes, and whether anything crashed."""
    with tempfile.TemporaryDirectory(prefix="mcharness-") as folder:
        answer = Path(folder, "answer")
        subprocess.run(
            [sys.executable, "-c", f"import {__name__} as guard; guard.main()", str(answer)],
            input=pickle.dumps((program, task)),
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            check=True,
        )
        result = pickle.loads(answer.read_bytes())
    if isinstance(result, Exception):
        raise result
    return result  # type: ignore[no-any-return]


def main() -> None:
    program, task = pickle.load(sys.stdin.buffer)
    with suppress(ImportError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    try:
        unpack(program)  # once, for every child
        result: Any = _cornered(program, task)
    except Exception as error:
        result = error
    Path(sys.argv[1]).write_bytes(pickle.dumps(result))


def _cornered(program: bytes, task: Task, tried: bool = False) -> tuple[list[Any], bool]:
    outcomes = _attempt(program, task)
    if not isinstance(outcomes, str):
        return outcomes, False
    if isinstance(task, Work) and len(task.keys) == 1 and len(task.seeds) > _TRIALS and not tried:
        # A model that crashes on every sample needs no search through its seeds.
        trial = replace(task, R=task.R[:1], root_seed="trial")
        trials = (replace(trial, seeds=np.array([seed])) for seed in range(_TRIALS))
        if all(isinstance(_attempt(program, one), str) for one in trials):
            return task.crashed(outcomes), True
        tried = True
    halves = task.halves()
    if not halves:
        return task.crashed(outcomes), True
    return [outcome for half in halves for outcome in _cornered(program, half, tried)[0]], True


def _attempt(program: bytes, task: Task) -> list[Any] | str:
    """The outcomes, or how the process died."""
    context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    receiving, sending = context.Pipe(duplex=False)
    child = context.Process(target=_execute, args=(program, task, sending))
    child.start()
    sending.close()
    try:
        result = receiving.recv()
    except EOFError:
        child.join()
        how = (
            signal.Signals(-child.exitcode).name
            if child.exitcode < 0
            else f"exit code {child.exitcode}"
        )
        return f"the model crashed its worker process ({how})"
    child.join()
    if isinstance(result, Exception):
        raise result
    return result  # type: ignore[no-any-return]


def _execute(program: bytes, task: Task, sending: Connection) -> None:
    try:
        sending.send(task.execute(unpack(program)))
    except Exception as error:
        sending.send(error)
