"""The `draw` function that a model is handed. Each method answers it in its own way."""

import operator
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from estimators.aliases import Ints, Mask, Value
from estimators.distributions.base import Distribution
from estimators.distributions.from_scipy import as_distribution
from estimators.distributions.joint import as_joint
from estimators.errors import ModelError, NotApplicable
from estimators.forward.dual import Dual, moves, plain, tangent_of
from estimators.forward.redirection import lifted
from estimators.forward.switches import record, watching
from estimators.model.integers import Guard
from estimators.points.streams import Block, Noise

DISCRETE = "discrete draw"


@dataclass(slots=True)
class Call:
    """One call of `draw`. The law's parameters and `used` broadcast to `shape`."""

    name: str
    law: Distribution
    noise: Noise
    used: Mask | None
    shape: tuple[int, ...]

    def sample(self, law: Distribution) -> Value:
        """Values of `law` on this call's random numbers, and 0 where they are not used."""
        if self.used is None:
            x = law._sample(self.noise)
        elif law._elementwise():
            rows = np.flatnonzero(self.rows())
            some = law._sample(self.noise.subset(rows))
            x = np.zeros_like(some, shape=self.shape)
            x[rows] = some
            x = x if self.used.ndim == 1 else self.masked(x)
        else:
            x = self.masked(law._sample(self.noise))
        if getattr(x, "shape", None) != self.shape:
            raise ModelError(f"the law of {self.name!r} gave shape {np.shape(x)}, not {self.shape}")
        if isinstance(x, Dual):
            return x
        if law.discrete and x.dtype.kind != "i" and (x % 1 == 0).all() and (abs(x) < 2**62).all():
            return x.astype(np.int64)
        return x if x.flags.writeable else x.copy()

    def frozen_sample(self) -> Value:
        """Values that do not move with θ."""
        with watching() as passed:
            x = self.sample(self.law._plain())
        if moves(x) or (passed and any(switch.slope.any() for switch in passed.values())):
            raise NotApplicable(
                f"the law of {self.name!r} depends on theta other than through its public fields"
            )
        return plain(x)

    def masked(self, x: Value) -> Value:
        return x if self.used is None else np.where(self.used, x, 0)

    def total(self, x: Value) -> Value:
        """For each replication, the sum of `x` over the values that it uses."""
        x = self.masked(x)
        if getattr(x, "shape", ()) != self.shape:
            x = np.broadcast_to(x, self.shape)
        return x.sum(axis=1) if len(self.shape) == 2 else x

    def rows(self) -> Mask:
        """The replications for which this call is an occurrence of its name."""
        if self.used is None:
            return np.ones(self.shape[0], bool)
        return self.used if self.used.ndim == 1 else np.asarray(self.used.any(axis=1))

    def per_replication(self, x: Value) -> Value:
        """An array with one value for each replication, made to broadcast to `shape`."""
        return x[:, None] if len(self.shape) == 2 else x


class Draw:
    """The type of a model's `draw` argument, for annotations. You never make one.

    A model calls ``draw(name, distribution, size=None, where=None)`` and gets an array with a value
    for each replication. Each method answers that call in its own way. Random numbers are tied to
    the name and to how often it has been drawn, so they stay the same when θ changes.

    Examples
    --------
    The number of arrivals up to time 1, by a loop of random length:

    >>> from mcharness import Draw, Exponential, MonteCarlo, Problem, estimate
    >>> def arrivals(theta: float, draw: Draw):
    ...     time, count = draw("gap", Exponential(rate=theta)), 0
    ...     while (early := time < 1).any():
    ...         count = count + early
    ...         time = time + draw("gap", Exponential(rate=theta), where=early)
    ...     return count
    >>> round(estimate(Problem(arrivals), MonteCarlo(), 3.0, R=1000).value)
    3
    """

    def __init__(self, block: Block) -> None:
        self.block = block
        self.calls = 0
        self.widest = 1
        self.loops = False
        self.most_calls = block.points.most_calls
        # Draws carry a zero derivative, so that np.zeros_like(x) can be assigned one.
        self.lifted = False
        # Integers that would overflow become floats.
        self.guard: Guard | None = None
        # Runs the same model on another draw.
        self.rerun: Callable[[Draw], object] | None = None
        self.occurrences: dict[str, int | Ints] = {}
        self._along_size: set[tuple[str, str]] = set()

    def __call__(
        self, name: str, distribution: Value, size: int | None = None, where: Value = None
    ) -> Value:
        """Draw a value for each replication.

        Parameters
        ----------
        name : str
            Names the random numbers. Each call with a name gives new ones.
        distribution : Distribution
            Or one of scipy.stats. Its parameters may have a value for each replication.
        size : int, optional
            Draw this many values for each replication, along a last axis.
        where : array of bool, optional
            The replications that draw. The others get 0, and the draw does not count for them.

        Returns
        -------
        array
            Of shape (replications,) or (replications, size).
        """
        if not isinstance(name, str):
            raise ModelError('a draw starts with its name, as in draw("x", Normal(mean=0, sd=1))')
        own = isinstance(distribution, Distribution)
        if not own and (joint := as_joint(distribution)):
            return joint.drawn(self, name, size, where)
        self.calls += 1
        if self.calls > self.most_calls:
            raise RuntimeError("the model does not stop drawing")
        shape: tuple[int, ...] = (self.block.size,)
        if size is not None:
            size = _checked_size(name, size)
            shape = (self.block.size, size)
            self.widest = max(self.widest, size)
        used = None
        if where is not None:
            used, self.loops = _checked_mask(name, where, shape), True
        occurrence = self.occurrences.get(name, 0)
        noise = Noise(self.block, name, occurrence, size)
        law = distribution if own else as_distribution(distribution)
        call = Call(name, law, noise, used, shape)
        call.law = self.fitted(call, law)
        self.occurrences[name] = occurrence + (1 if used is None else call.rows())
        x = self.respond(call)
        if self.lifted and isinstance(x, np.ndarray) and x.dtype.kind == "f":
            return lifted(x)
        return x if self.guard is None else self.guard(x)

    def respond(self, call: Call) -> Value:
        return call.sample(call.law)

    def fitted(self, call: Call, law: Distribution) -> Distribution:
        """`law` with array parameters lined up with the call's shape, and checked."""
        if law._elementwise():
            return law
        law = law._map(lambda parameter, x: self._aligned(call, parameter, x))
        law._check(call.used)
        return law

    def _aligned(self, call: Call, parameter: str, x: Value) -> Value:
        if len(call.shape) == 2 and x.ndim == 1:
            if self._runs_along_size(call, parameter, len(x)):
                self._along_size.add((call.name, parameter))
            else:
                x = x[:, None]
        if not _broadcasts(x.shape, call.shape):
            raise ModelError(
                f"draw({call.name!r}): {parameter} has shape {x.shape}, but must hold one value, "
                f"one for each of the {call.shape[0]} replications, or k values with size=k"
            )
        return x

    def _runs_along_size(self, call: Call, parameter: str, length: int) -> bool:
        replications, size = call.shape
        if length != size or length != replications or self.rerun is None:
            return length == size
        # Both readings fit, so see which one still does with another number of replications.
        other = Draw(self.block.subset(np.arange(replications + 1) % replications))
        with watching():
            self.rerun(other)
        return (call.name, parameter) in other._along_size


class Pathwise(Draw):
    """Draws that move with θ on fixed random numbers."""

    def respond(self, call: Call) -> Value:
        if not call.law.discrete:
            return call.sample(call.law)
        x = call.sample(call.law._plain())
        if any(isinstance(p, Dual) for p in call.law._parameters().values()):
            record(DISCRETE, plain(x), lambda: _room_in_step(call, x))
        return x


def _room_in_step(call: Call, x: Value) -> Dual:
    """How far the cdf at `x` lies above the uniform that gave `x`."""
    try:
        gap = call.law.cdf(x) - call.noise.uniform()
    except NotApplicable:
        gap = Dual(np.nan, np.nan if call.law._moving() else 0.0)
    return Dual(plain(gap), call.masked(tangent_of(gap)))


def _broadcasts(shape: tuple[int, ...], target: tuple[int, ...]) -> bool:
    pairs = zip(reversed(shape), reversed(target), strict=False)
    return len(shape) <= len(target) and all(have in (1, want) for have, want in pairs)


def _checked_size(name: str, size: Value) -> int:
    try:
        if operator.index(size) >= 0:
            return int(size)
    except TypeError:
        pass
    raise ModelError(
        f"draw({name!r}): size must be one whole number, the same for all replications, not "
        f"{size!r}. For a random number of draws, loop with where="
    )


def _checked_mask(name: str, where: Value, shape: tuple[int, ...]) -> Mask | None:
    mask = np.array(where)  # a copy, since loops update their mask in place
    if mask.shape == shape[:1] and len(shape) == 2:
        mask = mask[:, None]
    if mask.dtype != bool or not _broadcasts(mask.shape, shape):
        raise ModelError(
            f"draw({name!r}): where must hold one boolean for each replication, not "
            f"{mask.dtype} values of shape {mask.shape}"
        )
    if mask.all() and mask.size:
        return None
    return mask if mask.shape == shape else np.broadcast_to(mask, shape)
