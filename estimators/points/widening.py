"""Random numbers that visit the tails often, with the weights that make up for it.

Each path follows one style: plain, some of its uniforms sent far into a tail, or all the uniforms
of a name pushed one way. Its weight is one over the mean of all styles' densities, the balance
heuristic of Veach and Guibas (1995), and so is never large.
"""

import functools
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import special

from estimators.aliases import Floats, Mask, Value, Words
from estimators.points.streams import Address, Block, Points, hashed_uniforms, of_probes

# −log of the smallest tail that a uniform can have.
SAMPLER_DEPTH = 36.0
# Past the sampler's depth, half of the far values fall this near to the greatest depth.
_BAND = 12.0
# Later draws in a loop stay plain, since a queue that is pushed for ever never empties.
_OCCURRENCES_IN_LOOPS, _OCCURRENCES = 16, 256


class Styles(NamedTuple):
    """For each style, the chance that a uniform is sent far out, and the power it is put to."""

    far: tuple[float, ...]
    power: tuple[float, ...]
    depth: float = SAMPLER_DEPTH


BOLD = Styles((0, 1 / 2, 1 / 8, 1 / 64, 0, 0, 0, 0), (1, 1, 1, 1, 1.3, 2, 3.5, 7))
# For models that fail or loop for ever on the bold ones.
MILD = Styles((0, 1 / 8, 1 / 64, 0), (1, 1, 1, 1.3), SAMPLER_DEPTH / 2)


class _Plan(NamedTuple):
    styles: Styles
    occurrences: int
    # Names that are inverted from their tails, and so can go deeper than a uniform.
    deep: frozenset[str]
    depth: float

    def depth_of(self, name: str) -> float:
        return self.depth if name in self.deep else self.styles.depth

    def style(self, identities: Words) -> Words:
        return identities % np.uint64(len(self.styles.far))

    def tails(self, identities: Words, address: Address) -> tuple[Mask, Floats]:
        """Whether each uniform is measured from 1, and its distance from that end."""
        u = hashed_uniforms(identities, address)
        shape = (-1,) + (1,) * (u.ndim - 1)
        style = self.style(identities).reshape(shape)
        widened = np.reshape(address.occurrence < self.occurrences, shape)
        far = np.take(self.styles.far, style) * widened
        power = np.where(widened, np.take(self.styles.power, style), 1.0)
        pick = hashed_uniforms(identities, address._replace(name=f"far {address.name}"))
        upward = hashed_uniforms(identities, Address(f"side {address.name}")).reshape(shape) < 0.5
        sent, tail = pick < far, u**power
        depth = _depth_quantile((pick / np.maximum(far, pick))[sent], self.depth_of(address.name))
        tail[sent] = 0.5 * np.exp(-depth)
        return np.where(sent, u < 0.5, upward & widened), tail


def _depth_quantile(u: Floats, depth: float) -> Floats:
    if depth <= SAMPLER_DEPTH:
        return depth * u
    return np.where(u < 0.5, 2 * depth * u, depth - _BAND * (2 * u - 1))


def _far_density(log_tail: Floats, depth: float) -> Floats:
    reached = -np.log(2) - log_tail
    density = (reached <= depth) / depth
    if depth > SAMPLER_DEPTH:
        density = (density + (abs(depth - _BAND / 2 - reached) <= _BAND / 2) / _BAND) / 2
    return density * np.exp(-log_tail) / 2  # type: ignore[no-any-return]


@dataclass
class Weights:
    """Each path's `log_chance`, and for each name how far it leans to (small, large) values."""

    log_chance: Floats
    plain: Mask
    leaning: dict[str, Floats] = field(default_factory=dict)


class Widened(Points):
    """The points of one probe. It notes which were asked for, since only they enter the weights."""

    def __init__(
        self,
        styles: Styles,
        loops: bool,
        most_calls: float,
        deep: Iterable[str] = (),
        depth: float = SAMPLER_DEPTH,
    ) -> None:
        occurrences = _OCCURRENCES_IN_LOOPS if loops else _OCCURRENCES
        self._plan = _Plan(styles, occurrences, frozenset(deep), depth)
        self._sizes: dict[tuple[str, int, int, int], int] = {}
        self.most_calls = most_calls

    def _note(self, address: Address) -> None:
        given = address.occurrence
        for occurrence in [given] if isinstance(given, int) else set(given.tolist()):
            if occurrence < self._plan.occurrences:
                key = address.name, occurrence, address.family, address.part
                size = 1 if address.size is None else address.size
                self._sizes[key] = max(self._sizes.get(key, 0), size)

    def kept_as(self, address: tuple[Value, ...]) -> Hashable:
        self._note(Address(*address))
        return self._plan

    def tails(self, identities: Words, address: Address) -> tuple[Mask, Floats]:
        self._note(address)
        return self._plan.tails(identities, address)

    def uniforms(self, block: Block, address: Address) -> Floats:
        def compute() -> Floats:
            upward, tail = self._plan.tails(block.identities, address)
            # On the sampler's grid, where 1 − u is exact.
            tail = (np.floor(np.minimum(tail, 1 - 2.0**-53) * 2.0**52) + 0.5) / 2.0**52
            return np.where(upward != block.mirrored, 1 - tail, tail)

        if not np.less(address.occurrence, self._plan.occurrences).any():
            return super().uniforms(block, address)
        self._note(address)
        if not (block.is_probe and isinstance(address.occurrence, int)):
            return compute()
        return np.array(of_probes((self._plan, block.size, address), compute))

    def weights(self, size: int) -> Weights:
        """Those of `Block.probe(size)`, for the draws that were made so far."""
        used = sorted(Address(*key[:2], width, *key[2:]) for key, width in self._sizes.items())
        return _weights(self._plan, size, tuple(used))  # type: ignore[arg-type]


@functools.lru_cache(maxsize=16)
def _weights(plan: _Plan, size: int, used: tuple[Address, ...]) -> Weights:
    identities = Block.probe(size).identities
    far, power = (np.array(x, float)[:, None] for x in (plan.styles.far, plan.styles.power))
    log_density = np.zeros((len(far), size))
    sums: dict[str, Floats] = {}
    counts: dict[str, int] = {}
    for address in used:
        upward, tail = plan.tails(identities, address)
        near, other = np.log(tail), np.log1p(-tail)
        ends = np.array([np.where(upward, other, near), np.where(upward, near, other)])
        sums[address.name] = sums.get(address.name, 0.0) + ends.sum(axis=-1)
        counts[address.name] = counts.get(address.name, 0) + tail.shape[1]
        density = _far_density(np.minimum(near, other), plan.depth_of(address.name))
        for style in np.flatnonzero(far):
            log_density[style] += np.log1p(far[style] * (density - 1)).sum(axis=-1)
    leaning = {}
    for name, (lower, upper) in sums.items():
        either = np.logaddexp((1 / power - 1) * lower, (1 / power - 1) * upper) - np.log(2)
        log_density += either - counts[name] * np.log(power)
        leaning[name] = -(sums[name] + counts[name]) / np.sqrt(max(counts[name], 1))
    log_chance = np.log(len(far) / size) - special.logsumexp(log_density, axis=0)
    return Weights(log_chance, plan.style(identities) == 0, leaning)
