"""Anyone's own estimator."""

import difflib
import inspect
from collections.abc import Callable, Iterator, Mapping, Sized
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimators.aliases import Value
from estimators.arguments import accepted, declared, names
from estimators.auditing.finding import Finding
from estimators.checks import tails
from estimators.checks.doubt import Doubt
from estimators.checks.replay import replay_doubt
from estimators.errors import Caution, NotApplicable
from estimators.inference.moments import Moments
from estimators.inference.reported import Result, in_brief, row_of, variables_of
from estimators.methods.base import Job, SampleMethod, one_of
from estimators.model.targets import Target

_TRIAL_SIZE = 200
OF_REPLICATES = {
    Caution.NO_HITS: "All {R:,} replicates are equal: an error bar of 0 is no evidence.",
    Caution.HEAVY_TAIL: (
        "The replicates have a heavy tail. Their variance is infinite, or rests on events too rare "
        "for {R:,} replications, so the error bar is too narrow."
    ),
}


@dataclass(frozen=True, repr=False)
class Custom(SampleMethod):
    """Your own Monte Carlo estimator, which makes its own sample.

    Parameters
    ----------
    function : callable
        `function(theta, R, rng, **params)`, given `h` too if it names it, and `wrt` if θ is a
        mapping. It returns an array of its R independent replicates, from which the mean, the
        standard error and the warnings follow; or `(value, stderr)`; or a `Result`; or a dict of
        any of these. Take all random numbers from `rng`, which depends on the seed alone.
    target : str, default "derivative"
        What it estimates: "derivative", "second derivative" or "value".

    Examples
    --------
    >>> from mcharness import Custom, Problem, estimate
    >>> def mean(theta, R, rng):
    ...     return rng.normal(theta, 1, R)
    >>> problem = Problem(lambda theta, draw: theta)
    >>> round(estimate(problem, Custom(mean, target="value"), 5.0, R=10_000).value)
    5
    """

    function: Callable[..., Value]
    target: str = "derivative"

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(f"function must take (theta, R, rng), but is {self.function!r}")
        with suppress(ValueError):  # written in C
            signature = inspect.signature(self.function, follow_wrapped=False)
            try:
                signature.bind_partial(None, None, None)
            except TypeError:
                raise TypeError(f"function must take (theta, R, rng), not {signature}") from None
        one_of("target", self.target, *map(str, Target))

    @property
    def uses_h(self) -> bool:
        return names(self.function, "h")

    def _overlooked(self, params: Mapping[str, Sized]) -> Iterator[str]:
        taken = accepted(self.function, params, 3)
        spare = [name for name in declared(self.function)[3:] if name not in {*params, "h", "wrt"}]
        for name in (name for name in params if name not in taken):
            if alike := difflib.get_close_matches(name, spare, 1):
                yield f"does not take the parameter {name!r}. Was its {alike[0]!r} meant for that?"
            elif len(params[name]) > 1:
                yield (
                    f"does not take the parameter {name!r}, so its cells are the same all along "
                    f"it. Add {name} to its function's arguments, or **params to ignore it."
                )

    def _doubts(self, job: Job, R: int) -> Iterator[Doubt]:
        if doubt := job.once(self._replay_doubt, min(R, _TRIAL_SIZE)):
            yield doubt

    def _replay_doubt(self, job: Job, R: int) -> Doubt | None:
        return replay_doubt(lambda rng: self.result(job, R, rng), repr(self))

    def _options(self, job: Job) -> dict[str, Any]:
        options = accepted(self.function, job.params, 3) | ({"h": job.h} if self.uses_h else {})
        return options | ({"wrt": job.focus.wrt} if job.focus.wrt else {})

    def examine(self, job: Job) -> Finding:
        if job.focus.wrt and not names(self.function, "wrt"):
            raise NotApplicable(
                "theta is a mapping, so the function needs an argument `wrt`, the key along which "
                "to differentiate"
            )
        return super().examine(job)

    def result(self, job: Job, R: int, rng: np.random.Generator) -> dict[str, float]:
        returned = self._returned(job, R, rng)
        if isinstance(returned, Result):
            return variables_of(row_of(returned))
        if _is_sample(returned, R) and (R > 2 or job.once(self._gives_replicates)):
            return _from_replicates(np.asarray(returned), job.doubting)
        try:
            value, stderr = map(float, returned)
        except (TypeError, ValueError):
            raise TypeError(
                f"Custom must return (value, stderr), a Result, or an array of its {R:,} "
                f"replicates, not {in_brief(returned)}"
            ) from None
        if not (np.isfinite(value) and 0 <= stderr < np.inf):
            raise ValueError(f"Custom returned the value {value} with standard error {stderr}")
        return {"estimate": value, "stderr": stderr}

    def _returned(self, job: Job, R: int, rng: np.random.Generator) -> Value:
        return job.focus.output(self.function(job.given_theta, R, rng, **job.once(self._options)))

    def _gives_replicates(self, job: Job) -> bool:
        """At R = 2 they look like (value, stderr)."""
        return _is_sample(self._returned(job, 3, np.random.default_rng(0)), 3)


def _is_sample(returned: Value, R: int) -> bool:
    listed = isinstance(returned, list) or hasattr(returned, "__array__")
    return listed and np.shape(returned) == (R,) and np.asarray(returned).dtype.kind in "biuf"


def _from_replicates(replicates: Value, doubting: bool) -> dict[str, float]:
    x, R = replicates.astype(float), len(replicates)
    if not np.isfinite(x).all():
        raise ValueError("Custom returned replicates that are not finite (NaN or infinity)")
    means = Moments.of([x[None]]).means()
    found = {"estimate": means.value.item(), "stderr": means.stderr.item()}
    if not x.any() or (replicates.dtype == bool and x.all()):
        return found | {"warning": Caution.NO_HITS}
    if doubting and R >= tails.FEWEST_REPLICATIONS:
        with np.errstate(all="ignore"):
            k, heavy = tails.pareto_k(tails.largest(tails.group_maxima(np.abs(x)[None])), R)
        found |= {"pareto_k": k.item(), "warning": Caution.HEAVY_TAIL * heavy.item()}
    return found
