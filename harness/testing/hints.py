"""What a check can add about a method that did not pass: the audit's finding, and likely causes."""

from contextlib import suppress

import numpy as np

from estimators import IPA, Finding, Job
from estimators.internal import Target, examine
from harness.testing.limits import Limits

# An estimator of the value may have a bias of its own, up to this share.
_NEAR = 0.05


def hints(job: Job, finding: Finding, mean: Limits, expected: float) -> dict[str, str]:
    """Rows for the message. `expected` is what the method's `mean` was compared with."""
    if finding.checked:
        return {} if finding.verdict == "ok" else {"audit": str(finding)}
    if not job.target.order:
        return {}
    rows = {}
    if mean.constant and (paths := examine(job.by(IPA()))).verdict == "invalid":
        rows["model"] = f"A pathwise derivative, as autodiff gives, is wrong here. {paths.reason}"
    with suppress(ValueError):
        z, _ = job.truth(Target.VALUE)
        near = mean.low - _NEAR * abs(z) <= z <= mean.high + _NEAR * abs(z)
        if near and abs(mean.centre - z) < abs(mean.centre - expected) / 3:
            rows["hint"] = (
                f"It is judged as a derivative, but its mean matches the value, {z:.6g}: "
                'target="value" was probably meant, as an argument of the method.'
            )
    return rows


def hidden_size(gap: float, replications: int, alpha: float) -> float:
    """How far out a value must lie to shift a mean by `gap`, and yet go unseen.

    Values within M of the rest need a probability of gap/M, and N replications miss them all with
    a chance below exp(−N·gap/M).
    """
    return float(abs(gap) * replications / -np.log(alpha))
