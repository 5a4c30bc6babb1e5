"""Jumps, kinks, and what the audit cannot tell."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import special

import estimators
from estimators import (
    IPA,
    Custom,
    Distribution,
    EstimatorWarning,
    Exponential,
    LikelihoodRatio,
    Normal,
    Poisson,
    Problem,
    Truncated,
    Uniform,
    audit,
    estimate,
)

UNIT = Exponential(rate=1.0)


def of_two_draws(payoff, **options):
    return Problem(lambda theta, draw: payoff(theta, draw("x", UNIT), draw("y", UNIT)), **options)


def finding(problem, theta=1.3, method=None):
    return audit(problem, theta, methods={"it": method or IPA()})["it"]


def masked(theta, x, y):
    wait = theta * x - y
    wait[wait < 0] = 0
    return wait


def guarded(theta, x, y):
    if theta < 0:
        raise ValueError("theta is negative")
    return theta * x


def sorted_by_hand(theta, x, y):
    both = np.stack([theta * x, y], axis=-1)
    return np.take_along_axis(both, np.argsort(both, axis=-1), axis=-1)[:, 0]


@pytest.mark.parametrize(
    "payoff",
    [
        lambda t, x, y: np.where(x < t * y, t * y, x),
        lambda t, x, y: (x < y) * t,
        lambda t, x, y: (x > t) * (x - t),
        lambda t, x, y: np.sign(x - t) * (x - t),
        lambda t, x, y: 1e9 + np.where(x < t, x, t),
        lambda t, x, y: np.sqrt(np.maximum(t - x, 0)),
        lambda t, x, y: abs(t * x - np.rint(t * x)),
        lambda t, x, y: t * x / t,
        masked,
        guarded,
        sorted_by_hand,
    ],
)
def test_kinks_are_ok(payoff):
    assert finding(of_two_draws(payoff)).verdict == "ok"


@pytest.mark.parametrize(
    "payoff",
    [
        lambda t, x, y: x < t * y,
        lambda t, x, y: np.where(x < t, x, 0),
        lambda t, x, y: np.floor(t * x),
        lambda t, x, y: (t * x) % 1,
        lambda t, x, y: (t * x).astype(int),
        lambda t, x, y: np.sign(x - t),
        lambda t, x, y: np.argmax(np.stack([t * x, y], axis=-1), axis=-1),
        lambda t, x, y: np.digitize(t * x, [1, 2]),
        lambda t, x, y: np.minimum(t * x, y) == y,
        lambda t, x, y: np.maximum(x - t, 0) > 0,
        lambda t, x, y: np.interp(t * x, [0, 1], [0, 1], right=0),
        lambda t, x, y: t * y + 1e-4 * (x < t),
        lambda t, x, y: np.where(x < t * y, t * y, x) + (y < t),
        lambda t, x, y: (x - t) / abs(x - t),
        lambda t, x, y: np.arctan2(x - t, -y),
    ],
)
def test_jumps_are_invalid_and_the_witness_shows_one(payoff):
    found = finding(of_two_draws(payoff))
    assert found.verdict == "invalid"
    witness = found.witness
    x, y = (np.array([witness.draws[name]]) for name in "xy")
    before, after = (1.0 * payoff(witness.theta + step, x, y)[0] for step in (-1e-9, 1e-9))
    assert after - before == pytest.approx(witness.jump, rel=1e-3)
    assert witness.jump != 0


@pytest.mark.parametrize("theta", [1e-8, 1e8])
def test_the_scale_of_theta_does_not_matter(theta):
    assert finding(of_two_draws(lambda t, x, y: x < t / theta), theta).verdict == "invalid"
    kink = of_two_draws(lambda t, x, y: np.where(x < t / theta, x, t / theta))
    assert finding(kink, theta).verdict == "ok"


def race(theta, draw):
    x1, x2 = draw("x1", UNIT), draw("x2", UNIT)
    return x1 < theta * x2


def test_an_invalid_finding_gives_the_line_and_a_method_that_works():
    found = finding(Problem(race), 1.0)
    line = f"test_paths.py, line {race.__code__.co_firstlineno + 2}: `return x1 < theta * x2`"
    assert found.line == line
    assert line in found.reason
    assert found.alternative in found.reason
    method = eval(found.alternative, vars(estimators))
    assert estimate(Problem(race), method, 1.0, R=10_000).value == pytest.approx(0.25, abs=0.006)


def test_the_mean_square_grows_as_one_over_delta_for_a_jump_only():
    jump = finding(Problem(race), 1.0)
    # The narrowest window holds about 32 flips a side, so its log has an error near 1/8; over
    # a range of 16 in δ, that is 0.05 in the power.
    assert jump.growth == pytest.approx(1, abs=0.27)
    kink = finding(of_two_draws(lambda t, x, y: np.where(x < t * y, t * y, x)))
    assert kink.growth == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize(
    ("payoff", "theta"),
    [
        (lambda t, x, y: t * y + (x > 30 * t), 1.3),
        (lambda t, x, y: t * np.floor(x) > 3, 1.3),
        (lambda t, x, y: x * (t >= 1), 1.0),
        (lambda t, x, y: np.minimum(t, np.floor(x)), 1.0),
        (lambda t, x, y: abs(t * x), 0.0),
        (lambda t, x, y: np.maximum(t * x, 0) - np.maximum(-t * x, 0), 0.0),
    ],
)
def test_a_comparison_that_never_flipped_or_a_tie_at_theta_is_unverified(payoff, theta):
    assert finding(of_two_draws(payoff), theta).verdict == "unverified"
    with pytest.warns(EstimatorWarning) as caught:
        estimate(of_two_draws(payoff), IPA(), theta, R=100)
    assert "could not be verified" in str(caught[0].message)


@pytest.mark.parametrize("theta", [0.0, 5e-324, 1e-310])
def test_a_flat_point_is_no_tie(theta):
    assert finding(of_two_draws(lambda t, x, y: 1 + (t * x) ** 2), theta).verdict == "ok"


def test_a_jump_under_combine_is_unverified():
    found = finding(of_two_draws(lambda t, x, y: (x * (x > t), x > t), combine=np.divide))
    assert found.verdict == "unverified"
    assert "may cancel" in found.reason


def verdicts(model):
    return {label: found.verdict for label, found in audit(Problem(model), 1.3).items()}


def test_a_discrete_draw_spoils_ipa_alone():
    assert verdicts(lambda theta, draw: draw("n", Poisson(rate=theta))) == {
        "finite_difference": "ok",
        "ipa": "invalid",
        "likelihood_ratio": "ok",
        "weak_derivative": "ok",
    }


def test_a_discrete_draw_without_theta_spoils_nothing():
    assert set(verdicts(lambda theta, draw: theta * draw("n", Poisson(rate=2))).values()) == {"ok"}


@pytest.mark.parametrize(
    "model",
    [
        lambda theta, draw: draw("x", Exponential(rate=theta)) < theta,
        lambda theta, draw: draw("y", Normal(mean=1.0 * (draw("x", UNIT) < theta), sd=1)),
    ],
    ids=["payoff", "parameter"],
)
def test_a_jump_with_the_draws_held_fixed_spoils_scores_and_weak_derivatives(model):
    found = verdicts(model)
    assert found["likelihood_ratio"] == found["weak_derivative"] == "invalid"


@pytest.mark.parametrize(
    "law",
    [
        lambda theta, x: Uniform(low=0, high=theta * x),
        lambda theta, x: Truncated(Normal(mean=0, sd=2), low=theta),
    ],
)
def test_a_support_that_moves(law):
    problem = Problem(lambda theta, draw: draw("y", law(theta, draw("x", UNIT))))
    found = finding(problem, method=LikelihoodRatio())
    assert (found.verdict, found.alternative, found.witness.theta) == ("invalid", "IPA()", 1.3)
    assert "test_paths.py" in found.line


def test_a_support_that_follows_an_earlier_draw_does_not_move():
    def model(theta, draw):
        return draw("y", Uniform(low=0, high=draw("x", Exponential(rate=theta))))

    assert verdicts(model)["likelihood_ratio"] == "ok"


@dataclass(frozen=True)
class Unnormalised(Distribution):
    sd: float

    def quantile(self, u):
        return self.sd * special.ndtri(u)

    def log_density(self, x):
        return -((x / self.sd) ** 2) / 2


@dataclass(frozen=True)
class Stepped(Distribution):
    """Half its mass lies evenly on each side of `cut`, within (0, 4)."""

    cut: float

    def quantile(self, u):
        return np.where(u < 0.5, 2 * u * self.cut, 4 - 2 * (1 - u) * (4 - self.cut))

    def log_density(self, x):
        return -np.log(2 * np.where(x < self.cut, self.cut, 4 - self.cut))


@dataclass(frozen=True)
class ShiftedRayleigh(Distribution):
    start: float

    def quantile(self, u):
        return self.start + np.sqrt(-2 * np.log1p(-u))

    def log_density(self, x):
        return np.log(x - self.start) - (x - self.start) ** 2 / 2


@pytest.mark.parametrize(
    ("law", "reason"),
    [
        (Unnormalised, "should average 0"),
        (Stepped, "should average 0"),
        (ShiftedRayleigh, "density is 0 at that end"),
    ],
)
def test_a_users_law_whose_score_is_in_doubt(law, reason):
    found = finding(Problem(lambda theta, draw: draw("x", law(theta))), method=LikelihoodRatio())
    assert found.verdict == "unverified"
    assert reason in found.reason


def test_each_method_is_judged_on_its_own_model():
    smooth = IPA(model=lambda theta, draw: 1 - np.exp(-theta * draw("x2", UNIT)))
    methods = {"plain": IPA(), "smooth": smooth, "custom": Custom(lambda theta, R, rng: (0, 1))}
    found = audit(Problem(race), 1.0, methods=methods)
    assert [f.verdict for f in found.values()] == ["invalid", "ok", "unverified"]
