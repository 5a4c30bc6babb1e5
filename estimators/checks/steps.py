"""What a finite difference's step can hide: jumps of paths that it is too short to catch, and a
jump of z itself that it straddles.

The model is a black box here. It is run on a grid of θ, and a jump shows as one increment that
stands out from its neighbours, as those of a smooth or kinked path do not.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from estimators.aliases import Floats
from estimators.checks.doubt import SERIOUS, Doubt, Extremes
from estimators.errors import Caution
from estimators.forward.calculus import directional
from estimators.forward.switches import watching
from estimators.model.drawing import Draw, Pathwise
from estimators.model.simulation import Simulation
from estimators.model.targets import Target
from estimators.points.streams import Block, Points, Probe

_INTERVALS = 8
_ZOOMS = 5
_PATHS_FOR_STEP = 2039
# A simulator is run one path at a time, so its probes must be a small share of the work.
_SIMULATED_SHARE, _MOST_SIMULATED, _FEWEST_SIMULATED = 64, 256, 4
# A wider step may make a simulated loop endless, as it does an unstable queue.
_MOST_SIMULATED_CALLS = 100_000
# The widths searched for jumps of paths, relative to θ.
_WIDTHS = 2.0 ** -np.array([2, 6, 10, 14])


class _Jumps(NamedTuple):
    """Jumps of paths near θ: their sizes, their rates per unit of θ, and z′ without them."""

    size: Floats
    rate: Floats
    smooth_slope: float
    width: float


def step_doubts(
    simulation: Simulation, R: int, h: float, low: float, high: float, n: int, *, paired: bool
) -> Iterator[Doubt]:
    """Doubts of a rule whose points run from `low` to `high`, `paired` on the same draws or not."""
    paths = min(simulation.footprint.probe_size, _PATHS_FOR_STEP)
    if simulation.is_simulator:
        paths = min(2 ** int(np.log2(R / _SIMULATED_SHARE)), _MOST_SIMULATED)
        if paths < _FEWEST_SIMULATED:
            return
    if jump := simulation.setting.once(_jump_of_mean, low, high, paths):
        where, size = jump
        yield Doubt(
            Caution.STEP_JUMP,
            abs(size) / h**n / SERIOUS,
            f"z itself jumps by about {size:.3g} at theta = {where:.6g}, inside the step, so the "
            "difference measures that jump and not a derivative. Take h or theta so that the "
            "step lies to one side of it.",
        )
    for order in range(n if paired else 0):
        yield from _unseen_jumps(simulation, R, h, paths, order, n)


def pathwise_doubts(simulation: Simulation) -> Iterator[Doubt]:
    """Jumps on paths too rare for the audit, at a switch that is harmless on the usual ones."""
    paths = min(simulation.footprint.probe_size, _PATHS_FOR_STEP)
    if simulation.problem.combine is None and simulation.once(_passes_switches):
        jumps = simulation.setting.once(_jumps_of_paths, paths, 0)
        if jumps and abs(mass := float(jumps.size @ jumps.rate)) > 1e-7 * jumps.smooth_slope:
            yield Doubt(
                Caution.UNSEEN,
                abs(mass) / SERIOUS,
                f"Rare paths jump as theta moves, which adds about {mass:.2g} to the derivative. "
                "No pathwise derivative sees that, whatever R is.",
            )


def _passes_switches(simulation: Simulation) -> bool:
    with watching() as switches, suppress(Exception, SystemExit), np.errstate(all="ignore"):
        simulation.forward(lambda: Pathwise(Block.probe(Probe.PILOT)))
    return any(switch.slope.any() for switch in switches.values())


def _unseen_jumps(
    simulation: Simulation, R: int, h: float, paths: int, order: int, n: int
) -> Iterator[Doubt]:
    """Jumps in the paths' derivative of this `order`, which the n-th difference misses."""
    jumps = simulation.setting.once(_jumps_of_paths, paths, order)
    if not jumps:
        return
    for omission in simulation.once(_at_step, paths, order, h).omissions(R):
        # What jumps add to z′ is taken to change over the width in which they were found.
        unit = jumps.width ** (n - 1 - order)
        longer = min(1000 * h / (R * omission.chance), jumps.width)
        advice = f" h = {longer:.1g} would catch them." if longer > 10 * h else ""
        yield Doubt(
            Caution.UNSEEN,
            omission.below / unit,
            f"Paths {('jump', 'bend')[order]} as theta moves, which adds about "
            f"{omission.mass:.2g} to the {Target.of_order(order + 1)}. But the step h = {h:g} "
            f"catches a {('jump', 'kink')[order]} on only {omission.chance:.1g} of the "
            f"paths, too few for {R:,} replications, and the error bar leaves that out.{advice}",
            omission.even,
        )


def _at_step(simulation: Simulation, paths: int, order: int, h: float) -> Extremes:
    jumps = simulation.setting.once(_jumps_of_paths, paths, order)
    assert jumps is not None
    negligible = 1e-7 * jumps.smooth_slope
    return Extremes.of(jumps.size / h, jumps.rate * h, jumps.size * jumps.rate, negligible)


def _on_grid(simulation: Simulation, block: Block, low: float, high: float) -> Floats:
    """Z as (θ, paths). Several outputs are weighed by the slopes of `combine`."""
    grid = np.linspace(low, high, _INTERVALS + 1)
    outputs = np.array([simulation.run(Draw(block), float(theta)) for theta in grid])
    if simulation.problem.combine is None:
        return outputs[:, 0]
    means = list(np.mean(simulation.run(Draw(Block.probe(block.size))), axis=1)[:, None])
    slopes = [
        directional(simulation.problem.combine, means, [*unit])
        for unit in np.eye(len(means))[..., None]
    ]
    return np.ravel(slopes) @ outputs  # type: ignore[no-any-return]


def _neighbours(increments: Floats) -> tuple[Floats, Floats, Floats]:
    """Each increment with the two that are nearest to it."""
    middle = np.arange(_INTERVALS).clip(1, _INTERVALS - 2)
    return increments[middle - 1], increments[middle], increments[middle + 1]


def _spikes(values: Floats) -> Floats:
    """By how much each increment stands out, if that is by more than a bend would explain."""
    increments = np.diff(values, axis=0)
    a, b, c = _neighbours(increments)
    least, most = np.minimum(np.minimum(a, b), c), np.maximum(np.maximum(a, b), c)
    median = np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))
    excess = increments - median
    others = most - least - abs(excess)
    rounding = 1e-11 * abs(values).max(axis=0)
    return np.where(abs(excess) > 8 * others + rounding, excess, 0.0)


def _jump_of_mean(
    simulation: Simulation, low: float, high: float, paths: int
) -> tuple[float, float] | None:
    """Where the mean jumps, and by how much. It must stay as the interval around it shrinks."""
    block = Block.probe(paths)
    sizes: list[float] = []
    with suppress(Exception, SystemExit), np.errstate(all="ignore"):
        while len(sizes) < _ZOOMS and high - low > 1e3 * np.spacing(abs(high)):
            values = _on_grid(simulation, block, low, high)
            means = np.diff(values.mean(axis=1))
            usual = int(np.argsort(means)[_INTERVALS // 2])
            worst = int(abs(means - means[usual]).argmax())
            excess = values[worst + 1] - values[worst] - (values[usual + 1] - values[usual])
            sizes.append(float(excess.mean()))
            noise = 4 * excess.std() / np.sqrt(paths) + 1e-11 * abs(values[worst]).mean()
            if not abs(sizes[-1]) > max(noise, abs(sizes[-2:][0]) / 2):
                return None
            if len(sizes) == 1 and _is_a_bend(means, worst, sizes[0]):
                return None
            low, high = np.linspace(low, high, _INTERVALS + 1)[worst : worst + 2]
        return ((low + high) / 2, sizes[-1]) if len(sizes) > 1 else None
    return None


def _is_a_bend(increments: Floats, worst: int, excess: float) -> bool:
    """Whether the worst is an end that its neighbours foretell, which spares a closer look."""
    if worst not in (0, _INTERVALS - 1):
        return False
    end, near, far = increments[:3] if worst == 0 else increments[:-4:-1]
    return bool(abs(end - 2 * near + far) < abs(excess) / 4)


def _jumps_of_paths(simulation: Simulation, paths: int, order: int) -> _Jumps | None:
    """From the widest interval that the model takes, and in which few paths jump twice."""
    for width in (abs(simulation.theta) or 1.0) * _WIDTHS:
        if (found := _weighted_grid(simulation, paths, width, order)) is None:
            continue
        values, chance = found
        # Outside its domain a model may give NaN instead of an error, and that shows no jump.
        if not chance[np.isfinite(values).all(axis=0)].sum() > chance.sum() / 2:
            continue
        with np.errstate(all="ignore"):
            spikes = np.nan_to_num(_spikes(values), posinf=0.0, neginf=0.0)
            slope = np.nanmedian(abs(values[-1] - values[0])) / width
        shares = (spikes != 0) @ chance
        if np.median(shares) > 1 / 16:
            continue
        # Jumps in a few of the intervals belong to some other θ.
        if np.count_nonzero(shares) <= _INTERVALS * 3 // 4 and not simulation.is_simulator:
            return None
        # So do those of the fullest, where z itself may jump. The ends have one neighbour only.
        kept = 1 + np.argsort(abs(spikes[1:-1]) @ chance)[:-1]
        rates = np.broadcast_to(chance * _INTERVALS / (len(kept) * width), spikes.shape)[kept]
        jumped = spikes[kept] != 0
        return _Jumps(spikes[kept][jumped], rates[jumped], float(slope), width)
    return None


def _weighted_grid(
    simulation: Simulation, paths: int, width: float, order: int
) -> tuple[Floats, Floats] | None:
    def run(block: Block) -> Floats:
        low, high, hair = simulation.theta - width / 2, simulation.theta + width / 2, width / 4096
        values = _on_grid(simulation, block, low, high)
        if order:
            return (_on_grid(simulation, block, low + hair, high + hair) - values) / hair
        return values

    if not simulation.is_simulator:
        found = simulation.widened(run)
        return found and (found[0], np.exp(found[1]().log_chance))
    with suppress(Exception, SystemExit), np.errstate(all="ignore"):
        return run(Block.probe(paths, Points(_MOST_SIMULATED_CALLS))), np.full(paths, 1 / paths)
    return None
