"""Random numbers addressed by label.

Every replication has a 64-bit identity, and every random number is a hash of that identity and of
the draw it is for. NumPy's generators step through one stream at a time; here one array operation
serves thousands of seeds, or any subset of replications, with the same numbers either way. The
hash is the output function of SplitMix64 (Steele, Lea and Flood, 2014).
"""

import functools
import hashlib
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from estimators.aliases import Floats, Ints, Value, Words

GOLDEN = np.uint64(0x9E3779B97F4A7C15)
MULTIPLIERS = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_BITS_OF_ONE = np.float64(1.0).view(np.uint64)
# A small block hashes this many values of a loop's later turns at once, to spread NumPy's overhead.
_AHEAD, _FIRST_TURN_AHEAD = 2**13, 4
_CACHE_BYTES, _PROBE_BYTES, _BYTES_OF_AN_ENTRY = 80 * 2**20, 48 * 2**20, 500


class Probe:
    """How many replications a check takes. Primes are unlikely to match another axis of a model."""

    # To see the shape of what a model returns, and the scale of its values.
    SHAPE, PILOT = 2, 16
    # To see whether a model runs, and what is usual in it.
    TRIAL, USUAL = 61, 256
    # For searches that run each path many times.
    SEARCH = 251
    # For the audit, and for a second look where a comparison seldom flips.
    AUDIT, SECOND_LOOK = 4093, 65521
    FEWEST_WIDENED, MOST_WIDENED = 509, 8191


def mix(words: Words) -> Words:
    """Scramble `words` in place."""
    shifted = words >> 30
    words ^= shifted
    words *= MULTIPLIERS[0]
    words ^= np.right_shift(words, 27, out=shifted)
    words *= MULTIPLIERS[1]
    words ^= np.right_shift(words, 31, out=shifted)
    return words


@functools.lru_cache(maxsize=4096)
def _label_word(*label: str | int) -> np.uint64:
    digest = hashlib.blake2b(repr(label).encode(), digest_size=8).digest()
    return np.uint64(int.from_bytes(digest, "little"))


def variant_word(number: int) -> np.uint64:
    return _label_word("variant", number)


def hashed_words(numbers: Words) -> Words:
    return mix((numbers + np.uint64(1)) * GOLDEN)


def seed_keys(root_seed: int | str, seeds: Ints) -> Words:
    return mix(seeds.astype(np.uint64) * GOLDEN + _label_word("root", root_seed))


def generator(key: np.uint64, most_calls: float = np.inf) -> np.random.Generator:
    """A NumPy generator for code that does its own sampling."""
    rng = np.random.default_rng(int(key))
    return rng if most_calls == np.inf else _Rationed(rng.bit_generator, most_calls)


class _Rationed(np.random.Generator):
    def __init__(self, bits: np.random.BitGenerator, most_calls: float) -> None:
        super().__init__(bits)
        self._left = [most_calls]

    def __getattribute__(self, name: str) -> Value:
        left = super().__getattribute__("_left")
        left[0] -= 1
        if left[0] < 0:
            raise RuntimeError("the simulator does not stop drawing")
        return super().__getattribute__(name)


class Address(NamedTuple):
    """Which of a replication's random numbers. `occurrence` may differ among replications."""

    name: str
    occurrence: int | Ints = 0
    size: int | None = None
    family: int = 0
    part: int = 0


def offsets(address: Address) -> Words:
    """What is added to a replication's identity, over (replications or 1, positions if any)."""
    occurrence = np.array(address.occurrence, np.uint64, ndmin=1)
    offset = occurrence * GOLDEN + _label_word(address.name, address.family, address.part)
    if address.size is None:
        return offset
    # mix(0) is 0, so the first position is the draw without `size`.
    return offset[:, None] + mix(np.arange(address.size, dtype=np.uint64) * GOLDEN)


def hashed_uniforms(identities: Words, address: Address, mirrored: bool = False) -> Floats:
    rows = identities if address.size is None else identities[:, None]
    return as_uniforms(rows + offsets(address), mirrored)


def as_uniforms(words: Words, mirrored: bool) -> Floats:
    """Odd multiples of 2⁻⁵³, in place: never 0 or 1, and symmetric about one half."""
    mix(words)
    if mirrored:
        np.invert(words, out=words)
    words >>= 12
    words |= _BITS_OF_ONE
    uniforms = words.view(np.float64)
    uniforms -= 1.0 - 2.0**-53
    return uniforms


class Points:
    """Where a block's uniforms come from. These are independent and random.

    A run that makes more than `most_calls` draws from them is stopped.
    """

    def __init__(self, most_calls: float = np.inf) -> None:
        self.most_calls = most_calls

    def uniforms(self, block: "Block", address: Address) -> Floats:
        """A new array, with a row for each replication."""
        name, turn, size, family, part = address
        if size is not None or type(turn) is not int or turn < _FIRST_TURN_AHEAD:
            return hashed_uniforms(block.identities, address, block.mirrored)
        first, rows = block.ahead.get((name, family, part), (0, ()))
        if not 0 <= turn - first < len(rows):
            if (count := min(2 * turn, _AHEAD // max(block.size, 1))) < _FIRST_TURN_AHEAD:
                return hashed_uniforms(block.identities, address, block.mirrored)
            turns = offsets(address._replace(occurrence=np.arange(turn, turn + count)))
            first, rows = turn, as_uniforms(block.identities + turns[:, None], block.mirrored)
            block.ahead[name, family, part] = first, rows
        return rows[turn - first].copy()  # type: ignore[no-any-return]

    def kept_as(self, address: tuple[Value, ...]) -> Hashable:
        """What names a probe's numbers at this address in every run; None if nothing does."""
        return "random" if self is RANDOM else None

    def subset(self, index: Value) -> "Points":
        """The points of `block.subset(index)`."""
        return self

    def independent(self, number: int) -> "Points":
        """The points of `block.independent(number)`."""
        return Points(self.most_calls)


RANDOM = Points()


class Block:
    """Replications that are evaluated together, as handed to `Method.columns`.

    A block fixes their random numbers. You never make one, but may derive one from another.

    Attributes
    ----------
    size : int
        The number of replications.

    Examples
    --------
    >>> from mcharness import Method, Problem, Uniform, estimate
    >>> class Mirrored(Method):
    ...     target = "value"
    ...     def columns(self, job, block):
    ...         return (job.simulate(block) + job.simulate(block.antithetic())) / 2
    >>> line = Problem(lambda theta, draw: draw("u", Uniform(low=0, high=4)))
    >>> estimate(line, Mirrored(), R=10).value
    2.0
    """

    def __init__(self, identities: Words, points: Points = RANDOM, mirrored: bool = False) -> None:
        self.identities, self.points = identities, points
        self.size = len(identities)
        self.mirrored = mirrored
        # What several methods need at one θ and h, and what one method needs at every θ.
        self.outputs: dict[Hashable, Value] = {}
        self.shared: dict[Hashable, Value] = {}
        self.ahead: dict[Hashable, tuple[int, Value]] = {}
        self.cached_bytes, self.is_probe = 0, False
        self._cache: dict[Hashable, Value] = {}
        self._variants: dict[int, Block] = {}

    @classmethod
    def of(cls, keys: Words, start: int, stop: int, points: Points = RANDOM) -> "Block":
        """Replications `start` to `stop` of each seed, seed by seed."""
        steps = np.arange(start, stop, dtype=np.uint64)
        steps *= GOLDEN
        return cls(mix((keys[:, None] + steps).ravel()), points)

    @classmethod
    def probe(cls, size: int, points: Points = RANDOM) -> "Block":
        """Replications of no seed, for checks whose outcome must not depend on the sample."""
        block = cls.of(seed_keys("probe", np.zeros(1, np.int64)), 0, size, points)
        block.is_probe = True
        return block

    def subset(self, index: Value) -> "Block":
        """Some of the replications, on the same random numbers.

        Parameters
        ----------
        index : slice or array of int
            Their positions in this block.

        Returns
        -------
        Block
        """
        return Block(self.identities[index], self.points.subset(index), self.mirrored)

    def independent(self, number: int) -> "Block":
        """The same replications on other random numbers.

        Parameters
        ----------
        number : int
            Which stream; 0 is this block's own.

        Returns
        -------
        Block
        """
        if number and number not in self._variants:
            identities = mix(self.identities + variant_word(number))
            self._variants[number] = Block(identities, self.points.independent(number))
        return self._variants.get(number, self)

    def antithetic(self) -> "Block":
        """The same replications with 1 − u in place of each uniform u.

        Returns
        -------
        Block
        """
        if -1 not in self._variants:
            self._variants[-1] = Block(self.identities, self.points, not self.mirrored)
        return self._variants[-1]

    def generators(self) -> Iterator[np.random.Generator]:
        return (generator(key, self.points.most_calls) for key in self.identities)

    @staticmethod
    def exponential(u: Floats) -> Floats:
        # 1 − u is exact on the grid of uniforms, so this loses nothing to log1p.
        np.log(np.subtract(1.0, u, out=u), out=u)
        return np.negative(u, out=u)

    def cached(self, key: tuple[Value, ...], compute: Callable[[], Value]) -> Value:
        """`key` begins with the fields of an Address."""
        array = self._cache.get(key)
        if array is None:
            kept = self.is_probe and self.points.kept_as(key[:5])
            array = of_probes((kept, self.size, key), compute) if kept else compute()
            if self.cached_bytes < _CACHE_BYTES:
                array.flags.writeable = False
                self._cache[key] = array
                self.cached_bytes += array.nbytes
        return array


class _Kept:
    """Arrays that may not be changed, all forgotten once they are too many."""

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self._arrays: dict[object, Value] = {}
        self._bytes = 0

    def __call__(self, key: object, compute: Callable[[], Value]) -> Value:
        array = self._arrays.get(key)
        if array is None:
            if self._bytes > _PROBE_BYTES:
                self.clear()
            array = self._arrays[key] = compute()
            array.flags.writeable = False
            self._bytes += array.nbytes + _BYTES_OF_AN_ENTRY
        return array


# Every check of every job runs on the same few probes, so their random numbers are made once.
of_probes = _Kept()


def _is_number(x: Value) -> bool:
    return isinstance(x, (int, float))


@dataclass(slots=True)
class Noise:
    """The random numbers behind one draw. Each `part` is an independent array of them."""

    block: Block
    name: str
    occurrence: int | Ints
    size: int | None
    family: int = 0

    def uniform(self, part: int = 0) -> Value:
        return self.transformed(np.asarray, part=part)

    def exponential(self, part: int = 0) -> Value:
        return self.transformed(self.block.exponential, part=part)

    def normal(self, part: int = 0) -> Value:
        return self.transformed(special.ndtri, part=part)

    def transformed(self, transform: Callable[..., Value], *args: Value, part: int = 0) -> Value:
        """`transform(*args, uniforms)`, computed once per block if `args` are plain numbers."""
        if not isinstance(self.occurrence, int) or (args and not all(map(_is_number, args))):
            return transform(*args, self.fresh_uniform(part))
        key = (self.name, self.occurrence, self.size, self.family, part, transform, args)
        if (found := self.block._cache.get(key)) is not None:  # on every draw's path
            return found
        return self.block.cached(key, lambda: transform(*args, self.fresh_uniform(part)))

    def fresh_uniform(self, part: int) -> Floats:
        return self.block.points.uniforms(self.block, self.address(part))

    def address(self, part: int = 0) -> Address:
        return Address(self.name, self.occurrence, self.size, self.family, part)

    def independent(self) -> "Noise":
        return replace(self, family=self.family + 1)

    def subset(self, index: Value) -> "Noise":
        same = isinstance(self.occurrence, int)
        occurrence = self.occurrence if same else np.asarray(self.occurrence)[index]
        return replace(self, block=self.block.subset(index), occurrence=occurrence)


def stream_sample() -> dict[str, str]:
    """Digests that change when the random numbers do, as they may with a new NumPy."""
    key = seed_keys(0, np.zeros(1, np.int64))
    rng = generator(key[0])
    numpy_draws = [
        *(rng.random(8), rng.normal(size=8), rng.exponential(size=8), rng.gamma(2.5, size=8)),
        *(rng.integers(1000, size=8), rng.poisson(30, 8), rng.binomial(90, 0.3, 8)),
    ]
    own_draws = [Noise(Block.of(key, 0, 8), "x", 1, 2).uniform()]
    # Single precision, because the last bit of a logarithm may differ between processors.
    return {
        name: hashlib.blake2b(np.array(draws, np.float32).tobytes(), digest_size=8).hexdigest()
        for name, draws in [("NumPy's random streams", numpy_draws), ("draw streams", own_draws)]
    }
