import numpy as np
import pytest
from scipy import stats
from statistics_support import FALSE_ALARM, Z

from estimators import Draw, Uniform
from estimators.points.streams import Address, Block, hashed_uniforms, seed_keys

U = Uniform(low=0, high=1)
N = 200_000


def uniforms(seed=0, root=0, name="x", occurrence=0, position=0, variant=0, start=0):
    block = Block.of(seed_keys(root, np.array([seed])), start, start + N).independent(variant)
    draw = Draw(block)
    return [draw(name, U, size=position + 1) for _ in range(occurrence + 1)][-1][:, position]


@pytest.mark.parametrize("size", [0, 1, 61, 5000])
@pytest.mark.parametrize("mirrored", [False, True])
def test_later_turns_of_a_loop_are_the_same_when_hashed_ahead(size, mirrored):
    block = Block(Block.probe(size).identities, mirrored=mirrored)
    for turn in [*range(40), 7, 7, 300, 6]:
        for address in Address("x", turn), Address("x", turn, part=1), Address("y", turn):
            found = block.points.uniforms(block, address)
            assert np.array_equal(found, hashed_uniforms(block.identities, address, mirrored))
            found[:] = 0


def test_uniforms_are_uniform():
    assert stats.kstest(uniforms(), "uniform").pvalue > FALSE_ALARM


@pytest.mark.parametrize(
    "other",
    [
        {"name": "y"},
        *({k: 1} for k in ("seed", "root", "occurrence", "position", "variant", "start")),
    ],
    ids=str,
)
def test_each_label_gives_an_independent_stream(other):
    a, b = uniforms(), uniforms(**other)
    assert abs(np.corrcoef(a, b)[0, 1]) < Z / N**0.5
    pairs = np.histogram2d(a, b, bins=30, range=[(0, 1)] * 2)[0]
    assert stats.chisquare(pairs.ravel()).pvalue > FALSE_ALARM


def test_first_replications_of_neighbouring_seeds_are_independent():
    u = Draw(Block.of(seed_keys(0, np.arange(2 * N)), 0, 1))("x", U)
    pairs = np.histogram2d(u[::2], u[1::2], bins=30, range=[(0, 1)] * 2)[0]
    assert stats.chisquare(pairs.ravel()).pvalue > FALSE_ALARM


def test_a_draw_ignores_other_draws_and_other_replications():
    keys = seed_keys(0, np.arange(3))
    alone = Draw(Block.of(keys[1:2], 5, 9))("x", U, size=2)
    crowded = Draw(Block.of(keys, 0, 10))
    crowded("y", U)
    assert (crowded("x", U, size=4)[15:19, :2] == alone).all()


def test_a_draw_outside_where_is_no_occurrence():
    block, odd = Block.probe(10), np.arange(10) % 2 == 1
    plain, masked = Draw(block), Draw(block)
    first, second = plain("x", U), plain("x", U)
    assert (masked("x", U, where=odd) == np.where(odd, first, 0)).all()
    assert (masked("x", U) == np.where(odd, second, first)).all()
