"""The cluster that a run starts for itself."""

import importlib.machinery
import logging
import multiprocessing.resource_tracker
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

_SETTINGS = {
    # One death is enough to put a task under guard.
    "distributed.scheduler.allowed-failures": 0,
    # These feed only the dashboard, and take time from the workers.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.interval": "500ms",
}


def cores() -> int:
    from dask.system import CPU_COUNT

    return int(CPU_COUNT)


@contextmanager
def local_cluster(workers: int) -> Iterator[Any]:
    """A client of worker processes that listen on loopback only."""
    import dask.config
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        stack.enter_context(_as_it_was())
        stack.enter_context(dask.config.set(_SETTINGS))
        with _deaf_to_ctrl_c():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                worker_dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
                memory_limit=0,
            )
            stack.callback(_close_quietly, cluster)
        client = Client(cluster, set_as_default=False)
        stack.callback(_close_quietly, client)
        yield client


def _close_quietly(closable: Any) -> None:
    with suppress(Exception):  # the results are safe by now, or another error is on its way
        closable.close(timeout=10)


@contextmanager
def _as_it_was() -> Iterator[None]:
    """Keep workers from re-running the user's script, and dask from changing its environment."""
    main, environment = sys.modules["__main__"], dict(os.environ)
    spec = getattr(main, "__spec__", None)
    # multiprocessing skips importing a main module that goes by this name.
    main.__spec__ = importlib.machinery.ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec
        for name in os.environ.keys() - environment.keys():
            del os.environ[name]


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Threads and processes started inside leave Ctrl-C to the driver, and print no traceback."""
    if sys.platform == "win32":
        yield
        return
    multiprocessing.resource_tracker.ensure_running()  # starting it would undo the mask
    earlier = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, earlier)
