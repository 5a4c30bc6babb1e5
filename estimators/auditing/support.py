"""Whether a proposal reaches everything that matters under the target."""

import numpy as np

from estimators.aliases import Value
from estimators.auditing.finding import PROBE_SIZE, Finding
from estimators.drawing import Call
from estimators.errors import NotApplicable
from estimators.forward.switches import Place
from estimators.job import Job
from estimators.streams import Block
from estimators.weighting import Proposals, Weighting


def judge_proposal(job: Job, proposals: Proposals, *, whole: bool) -> Finding:
    """`whole` asks for all of the target to be covered, even where the payoff is zero."""
    probe = Block.probe(PROBE_SIZE)
    job.run(weighting := Weighting(probe, proposals))
    if missing := sorted(set(proposals.names) - set(weighting.occurrences)):
        drawn = ", ".join(map(repr, weighting.occurrences))
        raise NotApplicable(f"the model has no draw called {missing[0]!r}; it draws {drawn}")
    draw = _Straying(probe, proposals)
    draw.most_calls = 20 * weighting.calls + 1000
    matters = np.any([np.nan_to_num(z) != 0 for z in job.run(draw)], axis=0) | whole
    for name, line, strayed in draw.strays:
        if (rows := np.flatnonzero(matters & ~np.isnan(strayed))).size:
            loss = "the target has mass" if whole else "the payoff is not zero"
            example = strayed[rows[np.argmin(np.abs(strayed[rows]))]]
            return Finding(
                "invalid",
                f"The proposal for {name!r} does not cover the target's support ({line}): it "
                f"never gives values such as {example:.6g}, where {loss}.",
                line=line,
            )
    where = " wherever the payoff is not zero" if draw.strays else ""
    return Finding("ok", f"The proposal covers the target's support{where}.")


class _Straying(Weighting):
    """Draws from the target, and from far out in its tails where the proposal stops short."""

    def __init__(self, block: Block, proposals: Proposals) -> None:
        super().__init__(block, proposals)
        # For each call: its name, its line, and per replication a value out of reach, or NaN.
        self.strays: list[tuple[str, str, Value]] = []

    def respond(self, call: Call) -> Value:
        if call.name not in self.proposals.names:
            return call.sample(call.law)
        proposal, noise = self.proposal(call), call.noise.independent()
        low, high = proposal.support()
        x = call.sample(call.law)
        missed = proposal.log_density(x) == -np.inf
        first, last = call.law.support()
        if np.any((low > first) | (high < last)):
            far = self._far_out(call, 10.0 ** (-300 * noise.uniform(0) ** 4), noise.uniform(1))
            beyond = ((far < low) | (far > high)) & np.isfinite(far) & (noise.uniform(2) < 0.5)
            x, missed = np.where(beyond, far, x).astype(x.dtype), missed | beyond
        # Half the paths keep to the proposal otherwise, where a rare payoff is not zero.
        guided = call.per_replication(self.block.identities % 2 == 0) & ~missed
        x = call.masked(np.where(guided, call.sample(proposal), x))
        inside = call.law.discrete | ((x > first) & (x < last))
        missed = call.masked(missed & inside & (self.proposals.log_target(call, x) > -np.inf))
        if missed.any():
            strayed = np.where(missed, x, np.nan).reshape(len(x), -1)
            self.strays.append((call.name, str(Place.of_caller()), np.fmax.reduce(strayed, axis=1)))
        return x

    @staticmethod
    def _far_out(call: Call, tail: Value, side: Value) -> Value:
        try:
            return np.where(side < 0.5, call.law.quantile(tail), call.law.upper_quantile(tail))
        except NotApplicable:  # a law with no quantile
            return np.full(call.shape, np.nan)
