"""Outcomes too rare for a sample to hold, which yet carry much of the answer.

The method's own replicates are computed on widened random numbers. That shows how much of their
mean lies in large deviations, which a small standard error proves the sample to have missed.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import special

from estimators.aliases import Floats, Value
from estimators.checks.doubt import Doubt, Extremes
from estimators.errors import Caution, NotApplicable
from estimators.inference.moments import Columns, Moments
from estimators.model.drawing import Call
from estimators.model.simulation import Simulation
from estimators.model.weighting import Proposals, Weighting
from estimators.points.streams import Block
from estimators.points.widening import SAMPLER_DEPTH, Weights

Estimator = Callable[[Moments], Floats]
# Relative to the answer, what may be rounding.
_NEGLIGIBLE = 1e-7
_DEEPEST = 700.0


@dataclass(frozen=True)
class RareOutcomes:
    extremes: Extremes
    # The unit of `extremes`, and the draws that the largest deviations come from.
    unit: float
    cause: str
    # The standard deviation of a replicate, rare outcomes included.
    deviation: float

    def doubts(self, R: int, advice: str | None = None) -> Iterator[Doubt]:
        for omission in self.extremes.omissions(R):
            likely = omission.chance > 1e-15
            larger = f"R = {enough(omission.chance):.0e} would show them." if likely else ""
            yield Doubt(
                Caution.UNSEEN,
                omission.below * self.unit,
                f"The {R:,} replications missed rare outcomes that add about "
                f"{omission.mass * self.unit:.2g} to the answer, and the error bar leaves those "
                f"out. They come from {self.cause}, with a chance of about {omission.chance:.1g}. "
                f"{advice or larger}".strip(),
                omission.even,
            )


def enough(chance: float) -> float:
    """An R that sees at least a hundred outcomes of this chance."""
    return float(10 ** np.ceil(2 - np.log10(chance)))


def rare_outcomes(
    simulation: Simulation, columns: Callable[[Block], Columns], estimate: Estimator
) -> RareOutcomes | None:
    """What the method's own sampler can reach."""
    found = simulation.widened(columns)
    return found and _judged(estimate, found[0], found[1]())


def rare_under_target(
    simulation: Simulation,
    proposals: Proposals,
    columns: Callable[[Weighting], Columns],
    estimate: Estimator,
) -> RareOutcomes | None:
    """What the model's own laws can reach, however far from the proposals that is."""
    with suppress(Exception), np.errstate(all="ignore"):
        usual = columns(Weighting(Block.probe(simulation.footprint.probe_size), proposals))
        hits = np.any(np.array(usual.values) != 0, axis=0)
        # An event matters only if it is about as likely as the one that the proposal finds.
        rarity = np.log(len(hits)) - special.logsumexp(usual.log_weight[hits])  # type: ignore[index]
        depth = float(np.clip(rarity + 6, SAMPLER_DEPTH, _DEEPEST))

        def run(block: Block) -> tuple[Columns, Floats]:
            draw = _FromTarget(block, proposals)
            return columns(draw), draw.log_likelihood

        if found := simulation.widened(run, proposals.names, depth):
            (replicates, log_likelihood), weights = found
            return _judged(estimate, replicates, weights(), log_likelihood, usual)
    return None


class _FromTarget(Weighting):
    """Draws from the model's laws, and weighs each value as if the proposal had given it."""

    def __init__(self, block: Block, proposals: Proposals) -> None:
        super().__init__(block, proposals)
        # The log of the proposals' density over that of the model's laws.
        self.log_likelihood = np.zeros(block.size)

    def respond(self, call: Call) -> Value:
        if call.name not in self.proposals.names:
            return call.sample(call.law)
        upward, tail = self.block.points.tails(self.block.identities, call.noise.address())  # type: ignore[attr-defined]
        try:
            x = np.where(upward, call.law.upper_quantile(tail), call.law.quantile(tail))
            x = call.masked(np.where(np.isfinite(x), x, call.sample(call.law)))
        except NotApplicable:  # a law with no quantile
            x = call.sample(call.law)
        proposed = self.proposal(call).log_density(x)
        self.log_weight += call.total(self.proposals.log_target(call, x) - proposed)
        self.log_likelihood += call.total(proposed - call.law.log_density(x))
        return x.astype(np.int64) if call.law.discrete else x


def _judged(
    estimate: Estimator,
    columns: Columns,
    weights: Weights,
    log_likelihood: Value = 0.0,
    usual: Columns | None = None,
) -> RareOutcomes | None:
    """`usual` is a sample as the method draws it; by default, the probe's plain paths."""
    with suppress(Exception), np.errstate(all="ignore"):
        values, log_chance = np.array(columns.values), weights.log_chance + log_likelihood
        log_weight = 0.0 if columns.log_weight is None else columns.log_weight
        log_mass = log_chance + log_weight + np.log(abs(values).max(axis=0))
        usable = log_mass < np.inf
        # Weighted replicates may lie far outside the range of float64.
        largest = log_mass[usable].max()
        if usual is not None:
            log_sizes = usual.log_weight + np.log(np.abs(usual.values))
            largest = max(largest, log_sizes[log_sizes < np.inf].max())
        exponent = int(np.round(largest / np.log(2)))
        shift = exponent * np.log(2)

        def scaled(x: Value, log_factor: Value) -> Floats:
            return np.where(np.equal(x, 0), 0.0, np.multiply(x, np.exp(log_factor - shift)))

        replicates = scaled(values, log_weight)
        masses = np.where(usable, scaled(values, log_weight + log_chance), 0.0)
        typical, means = replicates[:, weights.plain & usable], masses.sum(axis=1)
        if usual is not None:
            typical = scaled(usual.values, usual.log_weight)
            means = typical.mean(axis=1)
        if not typical.size:
            return None
        steps = 1e-5 * np.where(means == 0, abs(masses).sum(axis=1), abs(typical).mean(axis=1))
        steps = np.maximum(steps, 1e-5 * abs(means))
        unit, slopes, answer = _linearised(estimate, typical, means, steps, exponent)
        centre, chance = np.median(slopes @ typical), np.exp(log_chance)
        mass = np.where(usable, slopes @ masses - centre * chance, 0.0)
        deviation = np.nan_to_num(slopes @ replicates - centre, nan=np.inf)
        extremes = Extremes.of(deviation, chance, mass, _NEGLIGIBLE * abs(answer) / unit)
        variance = np.sum(mass * deviation, where=mass != 0) - mass.sum() ** 2
        cause = _cause(weights, abs(mass), abs(deviation))
        return RareOutcomes(extremes, unit, cause, unit * np.sqrt(variance))
    return None


def _linearised(
    estimate: Estimator, typical: Floats, means: Floats, steps: Floats, exponent: int
) -> tuple[float, Floats, float]:
    """The estimate's slopes in the means, as a unit and numbers near 1; then its value."""
    count = len(means)
    means = means[:, None] + np.c_[np.zeros(count), np.diag(steps)]
    deviations = typical - typical.mean(axis=1, keepdims=True)
    moments = Moments(
        np.full(count + 1, typical.shape[1]),
        np.full(means.shape, exponent),
        means,
        np.repeat((deviations @ deviations.T)[..., None], count + 1, axis=-1),
    )
    answer, *moved = estimate(moments)
    slopes = np.where(steps > 0, (np.array(moved) - answer) / steps, 0.0)
    unit = float(abs(slopes).max())
    return unit, slopes / unit, float(answer)


def _cause(weights: Weights, mass: Floats, deviation: Floats) -> str:
    blame = mass * (deviation >= np.average(np.minimum(deviation, 1e300), weights=mass) / 2)
    scores = {
        f"the {side} tail of {name!r}": blame @ np.nan_to_num(leaning)
        for name, both in weights.leaning.items()
        for side, leaning in zip(("lower", "upper"), both, strict=True)
    }
    return max(scores, key=scores.__getitem__)
