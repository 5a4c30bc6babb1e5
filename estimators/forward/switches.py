"""A record of the places where a model's path can jump: comparisons, roundings, discrete draws."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import numpy as np

from estimators.aliases import Floats, Value
from estimators.forward.dual import plain
from estimators.places import Place


@dataclass(frozen=True, slots=True)
class Switch:
    """A discrete `state` that changes where `gap` reaches zero; `slope` is the gap's derivative."""

    kind: str
    state: Value
    gap: Floats
    slope: Floats


# The n-th time that a place was passed.
SwitchKey = tuple[Place, int]
Switches = dict[SwitchKey, Switch]

# A switch between two branches that meet, as in np.maximum. Only a path's slope jumps there.
KINK = "kink"


class Watch:
    """Keeps the switches that a run passes, in order. Subclasses may keep less."""

    def __init__(self, kinks: bool = False) -> None:
        self.kinks = kinks
        self.switches: Switches = {}
        self.passes: dict[Place, int] = defaultdict(int)

    def heeds(self, place: Place, kind: str) -> bool:
        return True

    def note(self, key: SwitchKey, kind: str, state: Value, gap: Floats, slope: Floats) -> None:
        # Copies, because the model may go on to change its arrays in place.
        self.switches[key] = Switch(kind, *map(np.array, np.broadcast_arrays(state, gap, slope)))

    def restart(self) -> None:
        self.switches.clear()
        self.passes.clear()


_watch: ContextVar[Watch | None] = ContextVar("watch", default=None)


@contextmanager
def watched_by(watch: Watch | None) -> Iterator[None]:
    """Tell `watch`, and no outer one, of the switches passed inside."""
    token = _watch.set(watch)
    try:
        yield
    finally:
        _watch.reset(token)


class watching:
    """Collect the switches passed inside, and hide them from any outer watch."""

    def __init__(self, *, kinks: bool = False) -> None:
        self._watch = Watch(kinks)

    def __enter__(self) -> Switches:
        self._token = _watch.set(self._watch)
        return self._watch.switches

    def __exit__(self, *error: object) -> None:
        _watch.reset(self._token)


def wants_kinks() -> bool:
    watch = _watch.get()
    return watch is not None and watch.kinks


def record(kind: str, state: Value, gap: Callable[[], Value]) -> None:
    """Note a switch if anyone is watching. `gap` returns a Dual, and is only called then."""
    watch = _watch.get()
    if watch is None or not watch.heeds(place := Place.of_caller(), kind):
        return
    with watched_by(None):
        dual = gap()
    watch.note((place, watch.passes[place]), kind, state, plain(dual), plain(dual.tangent))
    watch.passes[place] += 1


def per_path(array: Value, paths: int) -> Value:
    """`array` as (elements, paths), or None unless exactly one axis can be the paths'."""
    if array.shape.count(paths) != 1:
        return None
    return np.moveaxis(array, array.shape.index(paths), -1).reshape(-1, paths)


def restart_watch() -> None:
    """Forget the switches of a run that was abandoned."""
    if watch := _watch.get():
        watch.restart()
