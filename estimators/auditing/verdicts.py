"""`audit`: a finding for each method, and a method that works where one does not."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from estimators.aliases import Params
from estimators.auditing.contract import check_model
from estimators.auditing.finding import Finding
from estimators.auditing.means import judge_representation
from estimators.drawing import Draw
from estimators.errors import NotApplicable
from estimators.faults import describe
from estimators.job import Job
from estimators.methods.base import Method, make_job
from estimators.methods.finite_difference import FiniteDifference
from estimators.methods.ipa import IPA
from estimators.methods.likelihood_ratio import LikelihoodRatio
from estimators.methods.monte_carlo import MonteCarlo
from estimators.methods.smoothed import Smoothed
from estimators.methods.weak_derivative import WeakDerivative
from estimators.problem import Problem
from estimators.streams import Block

_DEFAULT_METHODS: dict[str, Method] = {
    "finite_difference": FiniteDifference(),
    "ipa": IPA(),
    "likelihood_ratio": LikelihoodRatio(),
    "weak_derivative": WeakDerivative(),
}


def audit(
    problem: Problem,
    theta: float | None,
    *,
    methods: Mapping[str, Method] | None = None,
    params: Params | None = None,
) -> dict[str, Finding]:
    """For each label, whether its method is right for its model at θ. It needs no exact answer.

    The audit follows a few thousand fixed paths, so "ok" means that it looked and found no fault.
    """
    if methods is not None and not isinstance(methods, Mapping):
        raise TypeError(f"methods must map labels to methods, as in {{'ipa': IPA()}}: {methods!r}")
    findings = {}
    for label, method in (_DEFAULT_METHODS if methods is None else methods).items():
        job = make_job(problem, method, theta, 1.0, params)
        check_model(job)
        findings[label] = examine(job)
    return findings


def examine(job: Job) -> Finding:
    return examine_with_cause(job)[0]


def examine_with_cause(job: Job) -> tuple[Finding, NotApplicable | None]:
    """The finding, and the refusal behind it if the method cannot be computed."""
    try:
        finding = _own_finding(job)
    except NotApplicable as refusal:
        error = with_alternative(job, refusal)
        alternative = repr(_alternative(job))
        return Finding("unverified", str(error), alternative=alternative, applicable=False), error
    except (Exception, SystemExit) as error:
        return Finding("unverified", f"The audit could not run the model: {describe(error)}"), None
    if finding.verdict == "invalid":
        alternative = repr(_alternative(job))
        reason = f"{finding.reason} {alternative} works here."
        finding = replace(finding, reason=reason, alternative=alternative)
    return finding, None


def with_alternative(job: Job, refusal: NotApplicable) -> NotApplicable:
    name = type(job.method).__name__
    error = type(refusal)(f"{name} does not apply: {refusal}. {_alternative(job)!r} works here.")
    error.__cause__ = refusal.__cause__
    return error


def _own_finding(job: Job) -> Finding:
    with np.errstate(all="ignore"):
        finding = job.method.examine(job)
        return (finding.verdict == "ok" and judge_representation(job)) or finding


def _alternative(job: Job) -> Method:
    if job.method.target == "value":
        return MonteCarlo()
    if "alternative" not in job.memo:
        job.memo["alternative"] = next(_that_pass(job), FiniteDifference())
    return job.memo["alternative"]  # type: ignore[no-any-return]


def _that_pass(job: Job) -> Iterator[Method]:
    model = None if judge_representation(job) else getattr(job.method, "model", None)
    draw = Draw(Block.probe(2))
    with suppress(Exception), np.errstate(all="ignore"):
        job.run(draw)
    candidates = [IPA(model), LikelihoodRatio(model=model), WeakDerivative(model=model)]
    for method in [*candidates, *(Smoothed(name, model) for name in list(draw.occurrences)[:3])]:
        if method != job.method:
            with suppress(Exception):
                if _own_finding(replace(job, method=method)).verdict == "ok":
                    yield method
