"""Sample paths θ ↦ Z(θ), with the switches that they pass."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from estimators.aliases import Floats, Mask, Value
from estimators.errors import NotApplicable
from estimators.forward.dual import Dual, derivative, plain, tangent_of
from estimators.forward.switches import Switches, SwitchKey, watching
from estimators.model.drawing import Call, Draw, Pathwise
from estimators.model.simulation import Simulation
from estimators.points.streams import Block


@dataclass(frozen=True)
class Trace:
    """Paths at one θ. `value` and `slope` are (tracks, paths); the outputs are the first tracks."""

    theta: float
    value: Floats
    slope: Floats
    switches: Switches
    outputs: int
    calls: int
    # Whether θ reaches any track other than through a switch.
    smooth_part: bool
    # How many values each path drew, where a track sums over them.
    draws_used: Value = 0


class Paths:
    """Paths on fixed random numbers, as IPA differentiates them. At `order` 2, their slopes."""

    held = ""

    def __init__(self, simulation: Simulation, order: int = 1) -> None:
        self.simulation, self.order = simulation, order
        self.most_calls = np.inf

    def start(self, block: Block) -> Trace:
        """The paths at the job's θ, checked against a run that carries no derivative."""
        self.most_calls = np.inf
        trace = self.at(self.simulation.theta, block)
        # A nearby θ may make a loop endless, as it does an unstable queue.
        self.most_calls = 20 * trace.calls + 1000
        if self.order > 1:
            return trace
        expected = np.array(self.simulation.run(Draw(block)))
        tolerance = 1e-7 * np.nan_to_num(np.abs(expected), posinf=0).mean()
        if not np.allclose(trace.value[: trace.outputs], expected, 1e-7, tolerance, equal_nan=True):
            raise NotApplicable(
                "the model gives other values once theta carries a derivative. That happens when "
                "`a += x` updates a plain array that has a second name: write `a = a + x`"
            )
        return trace

    def at(self, theta: float, block: Block) -> Trace:
        with watching() as switches:
            outputs, draw = self.simulation.forward(
                lambda: self._limited(self.moving(block)), theta, order=self.order
            )
        tracks = [derivative(z, self.order - 1) for z in outputs]
        return _trace(theta, tracks, switches, len(outputs), draw.calls)

    def moving(self, block: Block) -> Draw:
        return Pathwise(block)

    def _limited(self, draw: Any) -> Any:
        draw.most_calls = self.most_calls
        return draw

    def accounted_for(self, theta: float, block: Block) -> dict[SwitchKey, Mask]:
        """The elements of each switch whose jumps the method accounts for."""
        return {}

    def draws(self, theta: float, path: Block) -> dict[str, Any]:
        """What one path draws: a number for each name, or a list if it has several."""
        recording = _Recording(path)
        self.simulation.run(recording, theta)
        found: dict[str, list[float]] = {}
        for call, x in recording.sample:
            found.setdefault(call.name, []).extend(x[_used(call)].tolist())
        return {name: x[0] if len(x) == 1 else x for name, x in found.items() if x}


class FrozenPaths(Paths):
    """Paths on which the draws keep their values, as the likelihood ratio differentiates them.

    A last track sums the laws' parameters, since a jump in one of those is missed just the same.
    """

    held = ", with its draws held fixed,"

    def at(self, theta: float, block: Block) -> Trace:
        if id(self) not in block.shared:
            self.simulation.run(recording := _Recording(block))
            block.shared[id(self)] = recording.sample
        sample = block.shared[id(self)]
        with watching() as switches:
            outputs, draw = self.simulation.forward(
                lambda: self._limited(_Held(block, sample)), theta, order=self.order
            )
        # Without a switch, a parameter can only jump by a division that no one writes.
        parameters = draw.parameters + np.zeros(block.size)
        tracks = [*outputs, parameters if switches else plain(parameters)]
        tracks = [derivative(z, self.order - 1) for z in tracks]
        return _trace(theta, tracks, switches, len(outputs), draw.calls, draw.used)

    def draws(self, theta: float, path: Block) -> dict[str, Any]:
        return super().draws(self.simulation.theta, path)


def _trace(
    theta: float, tracks: list[Value], switches: Switches, outputs: int, calls: int, used: Value = 0
) -> Trace:
    value, slope = (np.array([part(z) for z in tracks]) for part in (plain, tangent_of))
    smooth_part = any(isinstance(z, Dual) for z in tracks)
    return Trace(theta, value, slope, switches, outputs, calls, smooth_part, used)


def _used(call: Call) -> Mask:
    return np.ones(call.shape, bool) if call.used is None else call.used


class _Recording(Draw):
    def __init__(self, block: Block) -> None:
        super().__init__(block)
        self.sample: list[tuple[Call, Value]] = []

    def respond(self, call: Call) -> Value:
        self.sample.append((call, call.sample(call.law)))
        return self.sample[-1][1].copy()


class _Held(Draw):
    """Gives each occurrence the value that it had in `sample`, and draws afresh if it had none."""

    def __init__(self, block: Block, sample: list[tuple[Call, Value]]) -> None:
        super().__init__(block)
        self._earlier: dict[str, list[tuple[Call, Value]]] = {}
        for call, x in reversed(sample):
            self._earlier.setdefault(call.name, []).append((call, x))
        self.parameters: Value = 0.0
        self.used: Value = 0

    def respond(self, call: Call) -> Value:
        x = call.frozen_sample()
        if self._earlier.get(call.name):
            before, held = self._earlier[call.name].pop()
            if before.shape == call.shape:
                everywhere = before.used is None and call.used is None and held.dtype == x.dtype
                x = held.copy() if everywhere else np.where(_used(before) & _used(call), held, x)
        for parameter in call.law._parameters().values():
            if np.isfinite(plain(parameter)).any():
                self.parameters = self.parameters + _total(call, parameter)
        self.used = self.used + _total(call, 1)
        return x


def _total(call: Call, x: Value) -> Value:
    """As `call.total`, but one number while all paths have the same."""
    return x if call.used is None and len(call.shape) == 1 else call.total(x)
