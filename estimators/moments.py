"""Means and covariances that merge stably, over the whole range of float64 and beyond."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimators.aliases import Floats, Ints, Mask, Value

_LOG2 = np.log(2.0)
_EXPONENT_OF_ZERO = -(2**60)


@dataclass(frozen=True, slots=True)
class Means:
    """Sample means with their standard errors and correlations; the first axes are the columns."""

    value: Floats
    stderr: Floats
    correlation: Floats
    count: int


@dataclass(slots=True)
class Moments:
    """Moments of k columns, for a batch of samples that lies along the trailing axes.

    Column i is held in units of 2**exponent[i], so a probability of 1e-198 keeps its variance.
    """

    count: Ints  # (*batch)
    exponent: Ints  # (k, *batch)
    mean: Floats  # (k, *batch)
    comoment: Floats  # (k, k, *batch): sums of products of deviations

    @classmethod
    def of(cls, columns: Sequence[Floats], log_weight: Floats | None = None) -> "Moments":
        """Moments along the last axis of each column times exp(log_weight).

        Every sample's result depends on that sample alone, to the last bit.
        """
        if log_weight is not None:
            scaled, exponents = zip(*(_weigh(c, log_weight) for c in columns), strict=True)
            moments = cls.of(scaled)
            moments.exponent += np.array(exponents)
            return moments
        moments, accurate = _from_raw_sums(columns)
        if not accurate.all():
            moments[~accurate] = _from_deviations([column[~accurate] for column in columns])
        return moments

    @classmethod
    def unknown(cls, columns: int, batch: tuple[int, ...]) -> "Moments":
        return cls(
            np.ones(batch, np.int64),
            np.zeros((columns, *batch), np.int64),
            np.full((columns, *batch), np.nan),
            np.full((columns, columns, *batch), np.nan),
        )

    def arrays(self) -> tuple[Value, ...]:
        return self.count, self.exponent, self.mean, self.comoment

    def __getitem__(self, index: Any) -> "Moments":
        """Index the last axes of the batch."""
        index = (..., *index) if isinstance(index, tuple) else (..., index)
        return Moments(*(array[index] for array in self.arrays()))

    def __setitem__(self, index: Any, other: "Moments") -> None:
        index = (..., *index) if isinstance(index, tuple) else (..., index)
        self.count[index] = other.count
        self.exponent[index] = other.exponent
        self.mean[index] = other.mean
        self.comoment[index] = other.comoment

    def select(self, columns: slice) -> "Moments":
        comoment = self.comoment[columns, columns]
        return Moments(self.count, self.exponent[columns], self.mean[columns], comoment)

    @classmethod
    def concatenate(cls, parts: Sequence["Moments"]) -> "Moments":
        by_field = zip(*(part.arrays() for part in parts), strict=True)
        return cls(*(np.concatenate(arrays, axis=-1) for arrays in by_field))

    def merge(self, other: "Moments") -> "Moments":
        """Pool two samples, by the update of Chan, Golub and LeVeque."""
        exponent = np.maximum(self.exponent, other.exponent)
        left, right = self._in_units(exponent), other._in_units(exponent)
        count = self.count + other.count
        share = other.count / count
        step = right.mean - left.mean
        between = step[:, None] * step * (self.count * share)
        return Moments(
            count, exponent, left.mean + step * share, left.comoment + right.comoment + between
        )

    def pooled(self) -> "Moments":
        """Merge along the last axis, neighbours first, so the order follows from the index."""
        level = self
        while (length := level.count.shape[-1]) > 1:
            merged = level[: length - 1 : 2].merge(level[1::2])
            level = Moments.concatenate([merged, level[-1:]]) if length % 2 else merged
        return level[0]

    def _in_units(self, exponent: Ints) -> "Moments":
        if np.array_equal(exponent, self.exponent):
            return self
        factor = _times_power_of_two(1.0, self.exponent - exponent)
        comoment = self.comoment * factor[:, None] * factor
        return Moments(self.count, exponent, self.mean * factor, comoment)

    def _root_sum_of_squares(self) -> Floats:
        return np.sqrt(np.einsum("ii...->i...", self.comoment))  # type: ignore[no-any-return]

    def means(self) -> Means:
        count = int(self.count.max())
        norm = self._root_sum_of_squares()
        divisor = np.where(norm > 0, norm, 1.0)
        return Means(
            _times_power_of_two(self.mean, self.exponent),
            _times_power_of_two(norm / np.sqrt(count * (count - 1.0)), self.exponent),
            self.comoment / divisor[:, None] / divisor,
            count,
        )

    def finite(self) -> Mask:
        return np.isfinite(self.mean + self._root_sum_of_squares()).all(axis=0)

    def underflows(self) -> Mask:
        """Where some mean is not zero, yet too small for a float64."""
        value = _times_power_of_two(self.mean, self.exponent)
        return np.asarray(((self.mean != 0) & (np.abs(value) < np.finfo(float).tiny)).any(axis=0))

    def effective_size(self, column: int) -> Floats:
        """(Σx)² / Σx², and 0 where every x is 0."""
        squared_mean = self.count * self.mean[column] ** 2
        squares = self.comoment[column, column] + squared_mean
        return np.where(squares == 0, 0.0, self.count * squared_mean / squares)


def _times_power_of_two(x: Value, exponent: Ints) -> Floats:
    return np.ldexp(x, np.clip(exponent, -5000, 5000).astype(np.int32))  # type: ignore[no-any-return]


def _weigh(column: Floats, log_weight: Floats) -> tuple[Floats, Ints]:
    # The unit comes from replications that count: a huge weight on a zero must not set it.
    log_weight = np.where(column == 0, -np.inf, log_weight)
    largest = log_weight.max(axis=-1)
    exponent = np.where(np.isfinite(largest), np.ceil(largest / _LOG2), 0.0)
    log_weight -= (exponent * _LOG2)[..., None]
    return column * np.exp(log_weight, out=log_weight), exponent.astype(np.int64)


def _sums_of_products(columns: Sequence[Floats]) -> Floats:
    products = np.empty((len(columns), len(columns), *columns[0].shape[:-1]))
    for i, column in enumerate(columns):
        for j in range(i + 1):
            products[i, j] = products[j, i] = np.vecdot(column, columns[j])
    return products


def _from_raw_sums(columns: Sequence[Floats]) -> tuple[Moments, Mask]:
    """The fast way, and where it is accurate: squares in range, at most three digits cancelled."""
    count = columns[0].shape[-1]
    total = np.array([np.add.reduce(column, axis=-1) for column in columns])
    mean = total / count
    comoment = _sums_of_products(columns)
    comoment -= total[:, None] * mean
    spread = comoment.reshape(-1, *mean.shape[1:])[:: len(columns) + 1]
    accurate = (spread > 1e-3 * total * mean + 1e-200) & (spread < 1e200)
    counts = np.full(mean.shape[1:], count)
    return Moments(counts, np.zeros(mean.shape, np.int64), mean, comoment), accurate.all(axis=0)


def _from_deviations(columns: Sequence[Floats]) -> Moments:
    values = np.array(columns)
    largest = np.abs(values).max(axis=-1)
    exponent = np.maximum(np.frexp(largest)[1], -1020).astype(np.int64)
    values *= _times_power_of_two(1.0, -exponent)[..., None]
    # Measured from the first value, a constant column has a variance of exactly zero.
    first = values[..., 0].copy()
    values -= first[..., None]
    offset = values.mean(axis=-1)
    values -= offset[..., None]
    return Moments(
        np.full(largest.shape[1:], values.shape[-1]),
        np.where(largest == 0, _EXPONENT_OF_ZERO, exponent),
        first + offset,
        _sums_of_products(list(values)),
    )
