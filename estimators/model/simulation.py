"""A model at one setting, and the ways in which it is run."""

import functools
from collections.abc import Callable, Hashable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from estimators.aliases import Floats, Model, Params, Value
from estimators.arguments import accepted
from estimators.distributions.keywords import name_keywords
from estimators.errors import LostDerivative, ModelError, NotApplicable
from estimators.forward.dual import Dual, variable
from estimators.forward.following import follow
from estimators.forward.switches import restart_watch
from estimators.model.drawing import Draw
from estimators.model.integers import Guard, needed_guard
from estimators.model.problem import WHOLE, Focus, Problem, Simulator
from estimators.places import Place
from estimators.points.streams import Block, Probe
from estimators.points.widening import BOLD, MILD, SAMPLER_DEPTH, Weights, Widened

Found = TypeVar("Found")
SomeDraw = TypeVar("SomeDraw", bound=Draw)
_FLOAT = np.dtype(float)
# Drawn values in a probe that is quick to run, and the share of that for a loop of random length.
_QUICK_VALUES, _SHARE_FOR_LOOPS = 2**18, 1 / 8


class Footprint(NamedTuple):
    """A model's `calls` of draw, their `widest` size, and whether it `loops` with where=."""

    calls: int
    widest: int
    loops: bool

    def quick(self, least: int, most: int) -> int:
        """As many replications as are quick to run, within limits."""
        values = _QUICK_VALUES * (_SHARE_FOR_LOOPS if self.loops else 1)
        return min(max(int(values / max(self.calls * self.widest, 1)), least), most) | 1

    @property
    def probe_size(self) -> int:
        return self.quick(Probe.FEWEST_WIDENED, Probe.MOST_WIDENED)

    @property
    def most_calls(self) -> int:
        """More than a run makes, unless a change of θ or of the draws has made it endless."""
        return 20 * self.calls + 1000


@dataclass(eq=False)
class Simulation:
    problem: Problem
    model: Model
    theta: Any
    params: Params
    focus: Focus = WHOLE
    # Whether the model may be run on random numbers that no cell asks for.
    probing: bool = True
    # Over all its runs: a measure of work that no clock enters.
    values_drawn: int = field(default=0, init=False)
    _found: dict[tuple[Hashable, ...], Any] = field(default_factory=dict, init=False)
    _lifted: bool = field(default=False, init=False)

    @property
    def setting(self) -> "Simulation":
        """What keeps the findings that hold for every method here."""
        return self

    def once(self: Self, function: Callable[..., Found], *arguments: Hashable) -> Found:
        """`function(self, *arguments)`, which must be pure, worked out on first use."""
        key = (function, *arguments)
        if key not in self._found:
            self._found[key] = function(self, *arguments)
        return self._found[key]  # type: ignore[no-any-return]

    @property
    def is_simulator(self) -> bool:
        return isinstance(self.model, Simulator)

    @property
    def footprint(self) -> Footprint:
        return self.setting.once(_footprint)

    @property
    def given_theta(self) -> Value:
        """θ as the user's functions take it."""
        return self.focus.theta(self.theta)

    def option(self, given: Any) -> Any:
        """An option that may be a function of θ and the parameters."""
        return given(self.given_theta, **accepted(given, self.params)) if callable(given) else given

    def require_draws(self) -> None:
        if self.is_simulator:
            raise NotApplicable("a simulator is a black box, whose draws cannot be seen")

    def simulate(self, block: Block, theta: Value = None) -> Value:
        """What the model returns for these replications, by default at the job's θ."""
        return self.raw(Draw(block), self.theta if theta is None else theta)

    def raw(self, draw: Draw, theta: Value) -> Value:
        draw.guard = self.setting.once(_guard) if self.probing else None
        returned = self._call(draw, theta)
        self.values_drawn += draw.block.size * (1 + draw.calls * draw.widest)
        return returned

    def _call(self, draw: Draw, theta: Value) -> Value:
        draw.rerun = lambda other: self.model(self.given_theta, other, **self.params)
        try:
            returned = follow(self.model, self.focus.theta(theta), draw, self.params, draw.lifted)
        except TypeError as error:
            name_keywords(error)
            raise
        return self.focus.output(self.problem._for_combine(returned))

    def run(self, draw: Draw, theta: Value = None) -> list[Value]:
        """The model's outputs as float arrays, by default at the job's θ."""
        outputs = as_columns(self.raw(draw, self.theta if theta is None else theta), draw)
        if len(outputs) > 1 and self.problem.combine is None:
            raise ModelError(
                f"the model returns {len(outputs)} outputs, so Problem needs combine= to say "
                "what to make of their means"
            )
        return outputs

    def outputs(self, block: Block, theta: Value = None, variant: int = 0) -> list[Floats]:
        """Plain outputs, which other methods at this setting share: do not change them."""
        key = (id(self.model), self.focus, self.theta if theta is None else theta, variant)
        if key not in block.outputs:
            block.outputs[key] = self.run(Draw(block.independent(variant)), theta)
        return block.outputs[key]  # type: ignore[no-any-return]

    def forward(
        self,
        make_draw: Callable[[], SomeDraw],
        theta: Value = None,
        speed: float = 1.0,
        order: int = 1,
    ) -> tuple[list[Value], SomeDraw]:
        """Run with a θ that carries `order` derivatives, the outermost of them `speed`."""
        self.require_draws()
        theta = self.theta if theta is None else theta
        draw = make_draw()
        draw.lifted = self._lifted
        try:
            return self.run(draw, variable(theta, order, speed)), draw
        except Exception as error:
            lost = _lost_derivative(error)
            if lost is not None and not self._lifted:
                self._lifted = True
                restart_watch()
                return self.forward(make_draw, theta, speed, order)
            if lost is None and not isinstance(error, TypeError | AttributeError):
                raise
            self.run(Draw(draw.block), theta)  # raises if the fault is the model's own
            why = lost or f"the model cannot take a theta that carries a derivative: {error}"
            raise LostDerivative(f"{why} ({Place.of_error(error)})") from error

    @functools.cached_property
    def offsets(self) -> list[float]:
        """For each output, a constant to subtract so that 1e9 ± 1 keeps its digits in products."""
        with np.errstate(all="ignore"):
            pilot = self.run(Draw(Block.probe(Probe.PILOT)))
            return [float(z[0]) if np.ptp(z) < 1e-2 * abs(z[0]) else 0.0 for z in pilot]

    @functools.cached_property
    def is_indicator(self) -> bool:
        if self.is_simulator or self.problem.combine:
            return False
        return getattr(self.simulate(Block.probe(Probe.SHAPE)), "dtype", None) is np.dtype(bool)

    def widened(
        self,
        run: Callable[[Block], Found],
        deep: Iterable[str] = (),
        depth: float = SAMPLER_DEPTH,
        size: int | None = None,
    ) -> tuple[Found, Callable[[], Weights]] | None:
        """`run` on the boldest widened probe that the model can take, and that probe's weights."""
        footprint = self.footprint
        size = size or footprint.probe_size
        for styles in () if self.is_simulator else (BOLD, MILD):
            points = Widened(styles, footprint.loops, footprint.most_calls, deep, depth)
            with suppress(Exception, SystemExit), np.errstate(all="ignore"):
                return run(Block.probe(size, points)), functools.partial(points.weights, size)
        return None


def _footprint(simulation: Simulation) -> Footprint:
    draw = Draw(Block.probe(Probe.PILOT))
    with suppress(Exception, SystemExit), np.errstate(all="ignore"):
        if not simulation.is_simulator:
            simulation._call(draw, simulation.theta)
    return Footprint(draw.calls, draw.widest, draw.loops)


def _guard(simulation: Simulation) -> Guard | None:
    def needed(block: Block) -> Guard | None:
        def run(guard: Guard | None) -> Floats:
            draw = Draw(block)
            draw.guard = guard
            return np.array(simulation._call(draw, simulation.theta), float)

        return needed_guard(run)

    found = simulation.widened(needed, size=Probe.FEWEST_WIDENED)
    return found and found[0]


def _lost_derivative(error: BaseException | None) -> LostDerivative | None:
    # NumPy wraps ours in "setting an array element with a sequence".
    while error is not None and not isinstance(error, LostDerivative):
        error = error.__cause__ or error.__context__
    return error


def as_columns(returned: Value, draw: Draw) -> list[Value]:
    size = draw.block.size
    plain_array = type(returned) is np.ndarray
    if plain_array and returned.shape == (size,) and returned.dtype is _FLOAT:
        return [returned]
    outputs = list(returned) if isinstance(returned, tuple) else [returned]
    columns = [x if isinstance(x, Dual) else np.asarray(x) for x in outputs]
    # A lone NumPy number is a mean or a sum taken across replications. A Python one is a total
    # to which a loop had nothing to add.
    constants_allowed = not draw.calls or any(x.ndim for x in columns)
    constants_allowed |= all(type(output) in (bool, int, float) for output in outputs)
    if not columns:
        raise ModelError("the model returned an empty tuple")
    for x, output in zip(columns, outputs, strict=True):
        if x.dtype.kind not in "biuf":
            what = f"{x.dtype} values" if x.ndim else repr(output)
            raise ModelError(f"the model must return real numbers, not {what}")
        if x.shape != (size,) and not (x.ndim == 0 and constants_allowed):
            raise ModelError(
                f"the model returned shape {x.shape} for {size} replications, but must give one "
                "value for each. Reduce draws made with size= along axis=-1, and return several "
                "outputs as a tuple"
            )
    return [np.broadcast_to(x, (size,)).astype(float, copy=not x.ndim) for x in columns]
