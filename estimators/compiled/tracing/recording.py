"""Trace one job, and put its steps in an order that keeps few values alive."""

import copy
import functools
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NoReturn, cast

import numpy as np

from estimators.aliases import Floats, Value
from estimators.compiled.operations import (
    APPROXIMATE,
    DECISIONS,
    ByNumPy,
    FailedTrial,
    Lookup,
    Operation,
    Trace,
    Untraceable,
)
from estimators.compiled.tracing import reductions  # noqa: F401 (it registers rules)
from estimators.compiled.tracing.graph import Graph
from estimators.compiled.tracing.scalar_rules import FLOAT
from estimators.compiled.tracing.substitutes import outer_name, substitutes
from estimators.compiled.tracing.traced import Rows, Traced, filled, mapped
from estimators.forward.following import Rebinding
from estimators.forward.redirection import substituting
from estimators.inference.moments import Columns
from estimators.methods.base import Job
from estimators.places import Place, describe
from estimators.points.streams import Address, Block, Points, Probe, offsets, variant_word

# The replications that the model sees, and whether its arrays become tables. Tables are slow, and
# the second length serves a model that has another axis of the first.
_ATTEMPTS = ((53, False), (59, True))
_PILOT_VALUES, _LARGEST_PILOT = 2**15, 2039
_WORTH_A_RETRY = 10_000
_MOST_COLUMNS = 24


@functools.lru_cache(maxsize=4096)
def _offsets(address: Address) -> list[int]:
    return [*map(int, offsets(address).flat)]


class _TracedPoints(Points):
    def uniforms(self, block: Block, address: Address) -> Value:
        assert isinstance(block, _TracedBlock)
        graph, identity = block.graph, block.identity
        occurrence: Value = address.occurrence
        if type(occurrence) is Traced:
            identity = graph.apply("advanced", identity, occurrence.nodes)
            address = address._replace(occurrence=0)
        kind = "mirrored" if block.mirrored else "uniform"
        words = _offsets(cast(Any, address))
        nodes = [graph.apply(kind, identity, graph.word(word)) for word in words]
        found = nodes[0] if address.size is None else np.array([nodes], np.int64)
        return Traced(graph, found, FLOAT, 0, block.within)


class _TracedBlock(Block):
    """Replications with no identities, only the node that will hold them."""

    def __init__(self, graph: Graph, identity: int, mirrored: bool, within: int | None) -> None:
        super().__init__(np.zeros(graph.lanes, np.uint64), _TracedPoints(), mirrored)
        self.graph, self.identity, self.within = graph, identity, within
        self._traced: dict[Hashable, Value] = {}
        del self.identities

    def __getattr__(self, name: str) -> NoReturn:
        raise self.graph.refuse(f"it needs the block's {name}, as a simulator or other points do")

    def subset(self, index: Value) -> Block:
        if not isinstance(index, Rows):
            raise self.graph.refuse("it works on some of the replications at a time")
        everyone = Traced(self.graph, self.identity, FLOAT, 0, self.within)
        return _TracedBlock(self.graph, self.identity, self.mirrored, everyone[index].within)

    def independent(self, number: int) -> Block:
        if not number:
            return self
        identity = self.graph.apply(
            "rekeyed", self.identity, self.graph.word(int(variant_word(number)))
        )
        return _TracedBlock(self.graph, identity, False, self.within)

    @staticmethod
    def exponential(u: Value) -> Value:
        if u.ndim == 1:
            return Traced(u.graph, u.graph.apply("exponential", u.nodes), FLOAT, 0, u.within)
        return mapped(lambda graph, x: graph.apply("exponential", x), [u], [FLOAT], FLOAT)

    def antithetic(self) -> Block:
        return _TracedBlock(self.graph, self.identity, not self.mirrored, self.within)

    def cached(self, key: tuple[Value, ...], compute: Callable[[], Value]) -> Value:
        if key not in self._traced:
            self._traced[key] = compute()
        return self._traced[key].copy()  # the model may write to it


def record(job: Job) -> Trace:
    """Raises Untraceable, with a sentence that names the line."""
    values = max(job.footprint.calls * job.footprint.widest, 1)
    pilot = Block.probe(min(max(_PILOT_VALUES // values, Probe.TRIAL), _LARGEST_PILOT))
    with np.errstate(all="ignore"):
        try:
            expected = job.columns(pilot)
        except (Exception, SystemExit) as error:
            raise FailedTrial(f"it fails on a trial: {describe(error)}") from None
        errors = []
        for lanes, tables in _ATTEMPTS:
            graph = Graph(lanes, pilot.identities)
            try:
                columns = _traced_columns(job, graph, tables)
                return _recorded(columns, graph, expected, _rounding(pilot))
            except (Exception, SystemExit, Untraceable) as error:
                errors.append(graph.refusal or error)
            if len(graph.steps) > _WORTH_A_RETRY:
                break
    if not isinstance(errors[-1], Untraceable):
        raise Untraceable(describe(errors[-1]))
    place = Place.of_error(errors[-1])
    raise Untraceable(f"{errors[-1]} ({place})" if place else str(errors[-1]))


def _rounding(block: Block) -> float:
    """What a difference of the model's outputs may be off by."""
    return 1e-13 * max((_usual_size(z) for run in block.outputs.values() for z in run), default=0)


def _usual_size(x: Floats) -> float:
    sizes = abs(x)
    return float(sizes.sum(where=sizes < np.inf)) / len(x)


def _traced_columns(job: Job, graph: Graph, tables: bool) -> Columns:
    job, functions = copy.copy(job), substitutes(graph, tables)
    if tables:
        rebound = Rebinding(functools.partial(outer_name, functions))
        job.model, job.params = rebound(job.model), {k: rebound(x) for k, x in job.params.items()}
    with substituting(functions, "estimators.compiled"):
        columns = job.columns(_TracedBlock(graph, graph.identity, False, None))
    if graph.refusal:
        raise graph.refusal
    return columns


def _recorded(columns: Columns, graph: Graph, expected: Columns, rounding: float) -> Trace:
    def traced(column: Value) -> Traced:
        if type(column) is not Traced:
            column = filled(graph, np.broadcast_to(column, graph.lanes).astype(float), 0)
        if column.ndim != 1 or column.within is not None:
            raise graph.refuse("a column lacks a value for some replication")
        return column.astype(float)  # type: ignore[no-any-return]

    arrays, count = [*map(traced, columns.arrays())], len(columns.values)
    summed, exponents = arrays[:count], [0] * count
    if columns.log_weight is not None:
        unweighted = [*summed, traced(1.0), *map(abs, arrays[count:-1])]
        summed, exponents = map(
            list, zip(*(_weighed(x, arrays[-1]) for x in unweighted), strict=True)
        )
    if len(summed) > _MOST_COLUMNS:
        raise graph.refuse(f"it keeps the moments of over {_MOST_COLUMNS} columns")
    _verify(graph, [x.nodes for x in arrays], expected.arrays(), rounding)
    results = [x.nodes for x in (*arrays, *summed)]
    order = [*_ordered(graph, [*results, graph.strayed])]
    padded = [(*graph.steps[node][1], -1, -1, -1, -1)[:4] for node in order]
    renumbered = np.full(len(graph.steps) + 1, -1, np.int32)
    renumbered[order] = range(len(order))
    *found, strayed = renumbered[[*results, graph.strayed]].tolist()
    return Trace(
        operations=_with_ties_kept(graph, order, results),
        operands=renumbered[np.array(padded)],
        strayed=None if graph.strayed == graph.zero else strayed,
        values=found[:count],
        log_weight=None if columns.log_weight is None else found[len(arrays) - 1],
        payoffs=found[count : count + len(columns.payoffs)],
        summed=found[len(arrays) :],
        exponents=exponents,
    )


def _weighed(column: Value, log_weight: Value) -> tuple[Traced, int]:
    """Their product in a unit that suits the pilot, and that unit's power of two."""
    graph = column.graph
    counts = (column != 0) & (log_weight != -np.inf)
    seen = graph.on_pilot(np.where(counts, log_weight, -np.inf).nodes)  # type: ignore[attr-defined]
    largest = np.max(seen, initial=-np.inf, where=np.isfinite(seen))
    # In coarse steps, so that columns mostly share one exponential.
    exponent = 64 * round(largest / np.log(2) / 64) if abs(largest) < 1e15 else 0
    product = np.where(column == 0, 0.0, column * np.exp(log_weight - exponent * np.log(2)))
    graph.exclude((counts & (product == 0)).nodes)
    return product, exponent  # type: ignore[return-value]


def _verify(graph: Graph, nodes: list[int], expected: list[Floats], rounding: float) -> None:
    """A net under all that tracing assumes, such as that a model never asks for an array's type."""
    strayed = graph.on_pilot(graph.strayed) != 0
    if strayed.mean() > 1 / 4:
        raise graph.refuse("most replications hold values that only NumPy can handle")

    def agrees(node: int, x: Floats) -> bool:
        found = graph.on_pilot(node)
        close = abs(found - x) < 1e-10 * (abs(x) + _usual_size(x)) + rounding
        return bool((close | (found == x) | np.isnan(found) & np.isnan(x) | strayed).all())

    if len(nodes) != len(expected) or not all(map(agrees, nodes, expected)):
        raise graph.refuse("on a trial, its trace gives other numbers than NumPy does")


def _ordered(graph: Graph, results: list[int]) -> Iterator[int]:
    """The nodes that the results need: depth first, but each as soon as its operands are there."""
    steps, constants = graph.steps, graph.constants
    users: dict[int, list[int]] = {x: [] for x in results}
    missing: dict[int, int] = {}
    for node in range(len(steps) - 1, -1, -1):
        if node in users:
            missing[node] = 0
            for x in steps[node][1]:
                users.setdefault(x, []).append(node)
                missing[node] += x not in constants
    yield from (x for x in constants if x in users)
    done, wanted = set(constants), results[::-1]
    while wanted:
        node = wanted[-1]
        if node in done:
            wanted.pop()
        elif missing[node]:
            # The earliest operand first, which is the state that a loop carries.
            wanted.append(min(x for x in steps[node][1] if x not in done))
        else:
            ready = [node]
            while ready:
                done.add(node := ready.pop())
                yield node
                for user in users[node]:
                    missing[user] -= 1
                    if not missing[user] and steps[user][0] not in ("uniform", "mirrored"):
                        ready.append(user)


def _with_ties_kept(graph: Graph, order: list[int], results: list[int]) -> list[Operation]:
    """The operations, with NumPy's own functions wherever a last digit could decide a tie.

    That is where an operand has atoms and the result is compared or rounded, as in
    `np.log(count) >= np.log(3)`.
    """
    needed, deciding = set(results), set[int]()
    operations = []
    for node in reversed(order):
        operation, operands = graph.steps[node]
        if node in needed:
            needed.update(operands)
            if (
                node in deciding
                or operation in DECISIONS
                or isinstance(operation, Lookup | ByNumPy)
            ):
                deciding.update(operands)
        if node in deciding and operation in APPROXIMATE and not graph.diffuse[node]:
            operation = ByNumPy(APPROXIMATE[operation], (FLOAT,) * len(operands))
        operations.append(operation)
    return operations[::-1]
