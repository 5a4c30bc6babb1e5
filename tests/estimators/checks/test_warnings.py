"""Each warning about an error bar: it fires on its kind of fault, and its advice works."""

import random
import re

import numpy as np
import pytest
from scipy import stats
from statistics_support import Z, assert_near

import estimators as E
from estimators import EstimatorWarning, Problem, estimate
from estimators.errors import Caution
from estimators.points.streams import Address, Block
from estimators.points.widening import BOLD, Widened
from harness import Study, run

NORMAL, UNIT = E.Normal(mean=0.0, sd=1.0), E.Exponential(rate=1.0)
PLAIN = E.MonteCarlo()


def warning(match, model, method=PLAIN, theta=None, R=10_000, **options):
    problem = model if isinstance(model, Problem) else Problem(model)
    with pytest.warns(EstimatorWarning) as said:
        estimate(problem, method, theta, R=R, **options)
    text = str(said[0].message)
    assert re.search(match, text)
    return text


def advised(name, text):
    return float(re.search(rf"{name} = (\S+) would", text)[1])


@pytest.mark.parametrize(("size", "level"), [(1, 20.0), (10, 35.0)])
def test_the_widened_probe_weighs_a_far_tail_rightly(size, level):
    points = Widened(BOLD, loops=False, most_calls=np.inf)
    u = points.uniforms(Block.probe(40_001, points), Address("x", size=size))
    terms = np.exp(points.weights(40_001).log_chance) * (-np.log1p(-u).sum(axis=1) > level)
    error = np.sqrt(np.sum(terms**2))
    assert abs(terms.sum() - stats.gamma.sf(level, size)) < Z * error < terms.sum()


def test_a_rare_outcome_that_carries_a_derivative():
    def loss(theta, draw):
        return draw("cost", UNIT) + 100 * draw("loss", E.Bernoulli(p=theta))

    text = warning("upper tail of 'loss'", loss, E.LikelihoodRatio(), 1e-4, R=300)
    followed = estimate(Problem(loss), E.LikelihoodRatio(), 1e-4, R=advised("R", text))
    assert_near(followed, 100, sees=60)


def test_a_step_too_short_for_any_jump():
    def model(theta, draw):
        return (draw("x", NORMAL) < theta) + theta * draw("e", UNIT)

    text = warning("catches a jump on only", model, E.FiniteDifference(), 0.0, h=1e-7)
    followed = estimate(Problem(model), E.FiniteDifference(), 0.0, R=10_000, h=advised("h", text))
    assert_near(followed, 1 + stats.norm.pdf(0), sees=0.2)


def test_a_simulator_whose_step_is_too_short():
    problem = Problem.from_simulator(
        lambda theta, rng: (rng.random() < theta) + theta * rng.random()
    )
    warning("catches a jump on only", problem, E.FiniteDifference(), 0.5, R=20_000, h=1e-8)


def test_a_simulator_that_never_ends_at_a_nearby_theta_is_stopped():
    def walk(theta, rng):
        while theta > 1.01:
            rng.random()
        return theta

    found = estimate(Problem.from_simulator(walk), E.FiniteDifference(), 1.0, R=256, h=0.01)
    assert found.value == pytest.approx(1)


@pytest.mark.parametrize("level", [4.0, 25.0])
def test_a_proposal_that_misses_one_of_two_tails(level):
    problem = Problem(lambda theta, draw: abs(draw("z", NORMAL)) > level)
    warning("lower tail of 'z'.*take a wider one", problem, E.Tilting("z", mean=level))
    wider = E.ImportanceSampling({"z": E.Normal(mean=0.0, sd=level)})
    truth = 2 * stats.norm.sf(level)
    assert_near(estimate(problem, wider, R=1_000_000), truth, sees=truth / 3)


@pytest.mark.parametrize("k", [-0.5, 0.2, 0.9])
@pytest.mark.parametrize("origin", [0.0, 1e6])
def test_pareto_k_is_the_shape_of_the_tail(k, origin):
    problem = Problem(lambda theta, draw: origin + draw("x", stats.genpareto(k)))
    found = run(Study(problem, {"mc": PLAIN}, R=[100, 8192], seed=range(40)), workers=1).squeeze()
    assert found.pareto_k.sel(R=100).isnull().all()
    # Keeping the largest of each eight, and the fit's prior, cost up to 0.04.
    assert abs(found.pareto_k.sel(R=8192).mean() - k) < 0.04 + Z * (1 + abs(k)) / (255 * 40) ** 0.5
    share = np.mean(found.warning.sel(R=8192).values & Caution.HEAVY_TAIL != 0)
    assert share > 0.5 if k > 0.5 else share == 0


def test_pareto_k_of_a_long_cell_is_that_of_its_estimate():
    problem = Problem(lambda theta, draw: draw("x", UNIT) ** 2)
    methods = {"mc": PLAIN, "tilted": E.Tilting("x", mean=2)}
    found = run(Study(problem, methods, R=[700, 9000, 70_000], seed=range(2)), workers=1)
    for label, method in methods.items():
        alone = estimate(problem, method, R=70_000, seed=1)
        assert found.pareto_k.sel(estimator=label, R=70_000, seed=1) == alone.pareto_k


def test_a_heavy_tail_is_named():
    warning("Pareto k̂", lambda theta, draw: np.exp(1.5 * draw("e", UNIT)))


@pytest.mark.parametrize("above", [1.0, 0.001])
def test_a_denominator_that_may_be_zero(above):
    def model(theta, draw):
        return above + draw("a", NORMAL), 0.02 + draw("b", NORMAL)

    problem = Problem(model, combine=np.divide)
    warning("far from linear", problem, R=400)
    assert_near(estimate(problem, PLAIN, R=1_000_000), above / 0.02)
    with pytest.warns(EstimatorWarning, match="far from linear"):
        E.delta_method(np.divide, [above, 0.02], np.eye(2), R=400)


def test_weights_that_average_more_than_one():
    class Unnormalised(E.Distribution):
        quantile = staticmethod(stats.norm.ppf)

        def log_density(self, x):
            return -(x**2) / 2

    proposal = E.ImportanceSampling({"x": E.Normal(mean=0, sd=2)})
    warning("log_density", lambda theta, draw: draw("x", Unnormalised()) ** 2, proposal)


@pytest.mark.parametrize("scheme", ["central", "forward"])
def test_a_step_across_a_jump_of_the_mean(scheme):
    def stock(theta, draw):
        return draw("n", E.Poisson(rate=3.0)) <= theta

    warning("jumps by about 0.2.* at theta = 2", stock, E.FiniteDifference(scheme), 1.999, h=0.01)


@pytest.mark.parametrize("where", np.arange(-0.47, 0.5, 0.125))
def test_a_jump_of_a_curved_mean_is_seen_anywhere_in_the_step(where):
    def model(theta, draw):
        return (theta + draw("x", NORMAL)) ** 2 + (theta > where)

    warning("z itself jumps by about 1", model, E.FiniteDifference(), 0.0, h=1.0)


def test_a_long_step_on_a_smooth_mean_draws_no_warning():
    found = estimate(
        Problem(lambda theta, draw: np.tanh(theta)), E.FiniteDifference(), 0.0, R=2, h=6
    )
    assert found.value == pytest.approx(np.tanh(3) / 3)


@pytest.mark.parametrize(
    "cube",
    [lambda n: n**3, lambda n: np.prod([n, n, n], axis=0), lambda n: np.where(n > 0, n * n, 0) * n],
)
def test_counts_do_not_overflow(cube):
    problem = Problem(lambda theta, draw: cube(draw("n", E.Geometric(p=1e-6))))
    assert_near(estimate(problem, PLAIN, R=100_000), 6e18, sees=1e18)


def test_whole_numbers_that_fit_stay_exact():
    problem = Problem(lambda theta, draw: (draw("n", E.Bernoulli(p=0.5)) * 2**61 + 3) % 2)
    assert estimate(problem, PLAIN, R=100).value == 1


def test_draws_that_round_to_an_edge():
    law = E.Gamma(shape=0.002, rate=1.0)
    warning("'x' lie too near to 0", lambda theta, draw: draw("x", law) ** 0.002)
    assert_near(estimate(Problem(lambda theta, draw: draw("x", law)), PLAIN, R=200_000), 0.002)


def seeding_numpy(rng):
    np.random.seed(1)  # noqa: NPY002
    return np.random.normal() + rng.normal()  # noqa: NPY002


def seeding_random(rng):
    random.seed(1)
    return random.random()


def with_its_own(rng):
    other = np.random.default_rng(42)
    return other.normal() + rng.normal()


@pytest.mark.parametrize(
    ("sample", "cause"),
    [
        (seeding_numpy, "reseeds the global generator of `numpy.random`"),
        (seeding_random, "reseeds the global generator of `random`"),
        (lambda rng: np.random.default_rng(42).normal(), "a generator of its own"),
        (with_its_own, "a generator of its own"),
    ],
)
def test_fixed_seeds(sample, cause):
    simulated = Problem.from_simulator(lambda theta, rng: sample(rng))
    custom = E.Custom(lambda theta, R, rng: (sample(rng), 1.0), "value")
    warning(cause, simulated, R=20)
    warning(cause, simulated, custom, R=20)
    found = run(Study(simulated, {"mc": PLAIN, "own": custom}, R=20, seed=range(2)), workers=1)
    assert (found.warning == Caution.DEPENDENT).all()


def test_a_custom_estimator_that_cannot_be_replayed():
    custom = E.Custom(lambda theta, R, rng: (random.random(), 1.0), "value")
    warning("global generator of `random`.*replayed", lambda theta, draw: 0, custom)


def test_seeding_a_global_generator_from_rng_is_sound():
    def simulate(theta, rng):
        random.seed(int(rng.integers(2**62)))
        return random.random()

    assert_near(estimate(Problem.from_simulator(simulate), PLAIN, R=500), 0.5)


def test_a_window_too_narrow_for_the_search_is_refused():
    def model(theta, draw):
        u = draw("u", E.Uniform(low=0.0, high=1.0))
        return theta * u + (np.maximum(1 - abs(u - theta) / 1e-5, 0) > 0.5) * u / 1e-5

    with pytest.raises(E.NotApplicable, match="flips too finely"):
        estimate(Problem(model), E.Smoothed(over="u"), 0.51, R=100)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("edge", [1.1, 1.02, 1.01])
def test_jumps_are_seen_near_the_edge_of_the_models_domain(edge):
    def model(theta, draw):
        return np.sqrt(edge - theta) + (draw("x", NORMAL) < theta)

    warning("Paths jump as theta moves", model, E.FiniteDifference(), 1.0, R=2000, h=1e-5)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "method", [E.Auto(), E.IPA(), E.Smoothed(), E.Smoothed(over="x")], ids=repr
)
def test_a_model_that_is_nowhere_defined_gets_one_error_and_no_noise(method):
    problem = Problem(lambda theta, draw: np.sqrt(-theta) + (draw("x", NORMAL) < theta))
    with pytest.raises(ValueError, match="not finite"):
        estimate(problem, method, 1.0, R=100)
