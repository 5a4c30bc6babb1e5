"""Drawing from proposals, and keeping the log of the weights."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from estimators.aliases import Floats, Value
from estimators.distributions.base import Distribution
from estimators.drawing import Call, Draw
from estimators.errors import NotApplicable
from estimators.streams import Block


@dataclass(frozen=True)
class Proposals:
    names: Collection[str]
    law: Callable[[Call], Distribution]
    log_targets: Mapping[str, Callable[[Value], Value]] = field(default_factory=dict)

    def log_target(self, call: Call, x: Value) -> Value:
        return self.log_targets.get(call.name, call.law.log_density)(x)


class Weighting(Draw):
    def __init__(self, block: Block, proposals: Proposals) -> None:
        super().__init__(block)
        self.proposals = proposals
        self.log_weight = np.zeros(block.size)

    def proposal(self, call: Call) -> Distribution:
        law = self.fitted(call, self.proposals.law(call))
        if law.discrete != call.law.discrete and call.name not in self.proposals.log_targets:
            raise NotApplicable(
                f"the law of {call.name!r} and its proposal must both be discrete or both continuous"
            )
        return law

    def respond(self, call: Call) -> Value:
        if call.name not in self.proposals.names:
            return call.sample(call.law)
        proposal = self.proposal(call)
        x = call.sample(proposal)
        self.log_weight += call.total(self.proposals.log_target(call, x) - proposal.log_density(x))
        return x

    def possible(self, outputs: list[Floats]) -> list[Floats]:
        """Outputs with 0 where the target has no mass, since the model need make no sense there."""
        impossible = self.log_weight == -np.inf
        return [np.where(impossible, 0.0, z) for z in outputs] if impossible.any() else outputs
