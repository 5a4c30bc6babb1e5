"""A progress bar on standard error, with the time left."""

import datetime
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

_LOG_SECONDS = 30


def clock(seconds: float) -> str:
    return str(datetime.timedelta(seconds=round(seconds)))


class Meter:
    """Counts work in the CPU seconds that were foreseen for it."""

    def __init__(self, cells: int, total: float, shown: bool | None) -> None:
        console = Console(stderr=True)
        self._live = console.is_terminal or console.is_jupyter
        columns = TextColumn("{task.description}"), BarColumn(), TaskProgressColumn()
        self._bar = Progress(
            *columns,
            TextColumn("{task.fields[left]}"),
            console=console,
            disable=not (self._live if shown is None else shown),
            redirect_stdout=False,
        )
        self._task = self._bar.add_task(f"{cells:,} cells", total=total, left="")
        self._left, self._done = total, 0.0
        self._started = self._logged = time.monotonic()

    @contextmanager
    def running(self) -> Iterator["Meter"]:
        if self._bar.disable:
            yield self
            return
        with self._bar:
            yield self
            took = clock(time.monotonic() - self._started)
            self._bar.update(self._task, total=1, completed=1, left=f"0:00:00 left, took {took}")

    def advance(self, work: float, *, timed: bool = True) -> float | None:
        """Count `work` as done, and give the seconds left."""
        self._left, self._done = max(self._left - work, 0), self._done + work * timed
        now = time.monotonic()
        left = (now - self._started) * self._left / self._done if self._done else None
        self._bar.update(
            self._task, advance=work, left="" if left is None else f"{clock(left)} left"
        )
        if not (self._live or self._bar.disable) and now > self._logged + _LOG_SECONDS:
            self._logged = now
            self._bar.console.print(self._bar.get_renderable())
        return left
