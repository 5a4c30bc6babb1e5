"""Smoothed perturbation analysis: the pathwise derivative plus the jumps."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from estimators.aliases import Floats, Mask, Model
from estimators.auditing.finding import Finding
from estimators.auditing.jumps import judge_paths
from estimators.auditing.paths import Paths
from estimators.crossings import replicates
from estimators.crossings.replicates import sampled_paths
from estimators.crossings.search import jump_terms
from estimators.crossings.slices import Locating, Nudged
from estimators.crossings.surveying import surveyed
from estimators.crossings.tickets import Survey
from estimators.errors import NotApplicable
from estimators.forward.switches import SwitchKey, watching
from estimators.inference.moments import Columns
from estimators.inference.point_sets import PointSet
from estimators.inference.reading import Reading, Samples
from estimators.methods.base import Job, OfOrder, derivative_columns, pathwise_slope
from estimators.methods.smoothing_audit import judge_smoothing
from estimators.model.drawing import Draw
from estimators.points.streams import Block, Probe

# The search runs a dozen copies of each path at once, so this many keep it in cache.
_PATHS_AT_ONCE = 2048
_SEARCH_ROUNDING = 1e-9
_LINES_AT_ONCE = 2**17


@dataclass(frozen=True, repr=False)
class Smoothed(OfOrder):
    r"""The pathwise derivative plus what the jumps add: smoothed perturbation analysis.

    Use it where comparisons, roundings or discrete draws make the output jump in θ.

    Parameters
    ----------
    over : str, optional
        The name of one continuous draw that takes part in every jump. Its first value is swept
        over its whole range, and every crossing is counted. By default no name is needed: each
        path picks among its own draws at random, so jumps may lie across any of them.
    model : callable, optional
        Another model with the same mean, to run in place of the problem's.
    points : Sobol or Antithetic, optional
        Points to use in place of independent random ones.
    n : {1, 2}, default 1
        Which derivative. The second takes no `over`, and no discrete law that moves with θ.

    Notes
    -----
    Hold all draws fixed but one, X, of density f. If Z jumps where X crosses x*(θ), Leibniz's rule
    [1]_ gives the replicate

    .. math:: D = \frac{\partial Z}{\partial \theta}
       + \sum_{x^*} f(x^*) \, \frac{dx^*}{d\theta} \, \bigl(Z(x^{*-}) - Z(x^{*+})\bigr).

    Without `over`, the draws that move a comparison share its term in proportion to their squared
    slopes, and a term is divided by the chance that it was picked. A discrete draw counts as a
    comparison of its uniform with its cdf.

    **Valid** if the paths are Lipschitz in θ between jumps, and some draw moves each jump. Where
    the audit sees a jump that is out of reach, it raises `NotApplicable`.

    **Cost:** one differentiated run, and further runs to find each crossing and see both its sides.
    With `over` that is some 20 to 50 runs. Without it, a path picks about one in 24 of the values
    that it drew: at least one, and at most 16 continuous and 16 discrete ones.

    References
    ----------
    .. [1] X. Ren, M. C. Fu and P. L'Ecuyer (2025). Stochastic derivative estimation for
       discontinuous sample performances: a Leibniz integration perspective. arXiv:2511.00006.

    Examples
    --------
    P(X < θY) is θ/(1 + θ), whose slope at 1 is 1/4. `IPA` would give 0.

    >>> from mcharness import Exponential, Problem, Smoothed, estimate
    >>> def race(theta, draw):
    ...     return draw("x", Exponential(rate=1)) < theta * draw("y", Exponential(rate=1))
    >>> round(estimate(Problem(race), Smoothed(), 1.0, R=20_000).value, 2)
    0.25
    """

    over: str | None = None
    model: Model | None = None
    points: PointSet | None = None
    n: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.over, str | None):
            raise TypeError(f"over must be the name of a draw, not {self.over!r}")
        if self.over is not None and self.n > 1:
            raise ValueError("a second derivative takes no over=: write Smoothed(n=2)")

    def columns(self, job: Job, block: Block) -> Columns:
        if self.over is not None:
            return _scanned(job, block, self.over)
        survey = job.once(surveyed, self.n)
        size = max(_LINES_AT_ONCE // (job.footprint.widest * survey.picks), Probe.USUAL)
        return _in_pieces(block, size, lambda some: _picked(job, survey, some))

    def _amend(self, job: Job, samples: Samples, reading: Reading) -> None:
        # With one draw all paths find the same crossing, and differ only by the search's rounding.
        if self.over is None and (survey := job.once(surveyed, self.n)).exact:
            spread = reading.stderr * np.sqrt(samples.R)
            alike = spread < _SEARCH_ROUNDING * abs(reading.estimate)
            reading.stderr = np.where(alike & (survey.directions == 0), 0.0, reading.stderr)

    def examine(self, job: Job) -> Finding:
        if self.over is not None:
            return _judge_scan(job, self.over)
        survey = job.once(surveyed, self.n)
        if survey.drift is not None and job.problem.combine is not None:
            raise NotApplicable("under combine, a second derivative needs outputs that do not jump")
        self.columns(job, Block.probe(Probe.TRIAL))
        return judge_smoothing(job, survey)


def _in_pieces(block: Block, size: int, columns: Callable[[Block], list[Floats]]) -> Columns:
    if (count := -(-block.size // size)) == 1:
        return Columns(columns(block))
    ends = np.arange(count + 1) * block.size // count
    pieces = [columns(block.subset(slice(*span))) for span in itertools.pairwise(ends)]
    return Columns([np.concatenate(column) for column in zip(*pieces, strict=True)])


def _picked(job: Job, survey: Survey, block: Block) -> list[Floats]:
    outputs, draw = sampled_paths(job, survey, block)
    rows = [[pathwise_slope(z, order) for z in outputs] for order in range(survey.order, 0, -1)]
    rows[0] = [*(rows[0] + replicates.jump_terms(job, outputs, draw))]
    return derivative_columns(job, *rows, outputs)


def _scanned(job: Job, block: Block, over: str, refined: bool = False) -> Columns:
    def columns(some: Block) -> list[Floats]:
        outputs, draw = job.forward(lambda: Locating(some, over, refined))
        jumps = jump_terms(job, draw, len(outputs))
        slopes = [pathwise_slope(z) + jump for z, jump in zip(outputs, jumps, strict=True)]
        return derivative_columns(job, slopes, outputs)

    return _in_pieces(block, _PATHS_AT_ONCE, columns)


def _judge_scan(job: Job, over: str) -> Finding:
    probe = Block.probe(Probe.SEARCH)
    drawn = job.forward(lambda: Locating(probe, over))[1].occurrences
    if over not in drawn:
        names = ", ".join(map(repr, drawn))
        raise NotApplicable(f"the model has no draw called {over!r}; it draws {names}")
    finding = judge_paths(_OtherJumps(job, over))
    if finding.witness is not None:
        raise NotApplicable(f"integrating out {over!r} leaves a jump. {finding.reason.rstrip('.')}")
    usual, finer = (np.array(_scanned(job, probe, over, r).values) for r in (False, True))
    # Where the derivative is 0, both are only what the search's resolution leaves.
    spread = np.ma.masked_invalid(job.run(Draw(probe))).std(axis=1).filled(0).min()
    sizes = abs(finer[np.isfinite(finer)])
    tolerance = 1e-6 * sizes.sum() / max(sizes.size, 1) + 1e-9 * spread / (abs(job.theta) or 1)
    if not np.allclose(usual, finer, 1e-5, tolerance, equal_nan=True):
        raise NotApplicable(f"a comparison flips too finely in {over!r} to find each flip")
    reason = f"Every jump that was seen moves with {over!r}, which is integrated out."
    return Finding("ok", reason) if finding.verdict == "ok" else finding


class _OtherJumps(Paths):
    def __init__(self, job: Job, over: str) -> None:
        super().__init__(job)
        self._over = over

    def moving(self, block: Block) -> Nudged:
        # The draw carries a derivative in both runs, so that they pass the same switches.
        return Nudged(block, self._over, 0.0)

    def accounted_for(self, theta: float, block: Block) -> dict[SwitchKey, Mask]:
        with watching() as in_draw:
            self.simulation.forward(lambda: Nudged(block, self._over, 1.0), theta, speed=0.0)
        return {key: switch.slope != 0 for key, switch in in_draw.items()}
