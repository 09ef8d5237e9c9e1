"""From a graph to the steps that work it out: a loop for the expressions of each form, and matrix products.

A node that several others use is worked out once, and *kept* in an array. So are long sums and their terms. Any other
node is part of the *form* of the one that uses it. Thus ``beta * S0 * force0`` and ``beta * S1 * force1`` have one
form, a product of an input, a state and a kept value, and differ only in the places that they read.
"""

from __future__ import annotations

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from simulators.kernels.loops.graph import EXPONENT, NUMBER, WEIGHTED_SUM, Graph, Node
from simulators.kernels.runtime.short_vectors import LANES

KEPT, OUT = "v", "out"

_FEW_LINES, _MANY_LINES, _LINES_LIKE_A_STEP = 250, 1000, 12
_MOST_RUNS = 16  # of one form
_LEAST_DENSITY = 0.2  # a matrix with fewer entries is quicker as a list of them
_LEAST_DENSE_ROWS = 3


class Form(NamedTuple):
    """A leaf's ``operation`` is the array that it reads, or a whole exponent."""

    operation: str
    operands: tuple[Form, ...] = ()


class Place(NamedTuple):
    array: str
    at: float  # an index, or a number's value


class Column(NamedTuple):
    """The places that a loop's turns read or write."""

    array: str
    indices: tuple


class Loop(NamedTuple):
    """It has one of its ``operands`` for each leaf of the ``form`` that reads an array, from left to right."""

    form: Form
    operands: tuple[Column, ...]
    target: Column


class DenseProduct(NamedTuple):
    """Matrices of one shape, each times its own vector. The vectors lie end to end, and so do the results."""

    matrices: NDArray
    terms: range
    sums: range


class SparseProduct(NamedTuple):
    """Sum i has the entries from ``starts[i]`` to ``starts[i + 1]``."""

    starts: NDArray
    weights: NDArray
    terms: tuple[int, ...]
    sums: range


type Step = Loop | DenseProduct | SparseProduct
type _Shaped = tuple[Form, tuple[Place, ...]]
type _Block = tuple[list[int], list[int]]  # sums, and the terms that they share


class Steps:
    """What puts the value of each of the ``outputs`` in OUT.

    Attributes
    ----------
    kept_count
        The length of the array of kept values.
    """

    def __init__(self, graph: Graph, outputs: Sequence[int]) -> None:
        self._nodes, self._places = graph.nodes, dict[int, Place]()
        self.steps: list[Step] = []
        self.kept_count = 0
        for level in self._levels(outputs):
            sums = [node for node in level if self._nodes[node].operation == WEIGHTED_SUM]
            self._add_loops([node for node in level if self._nodes[node].operation != WEIGHTED_SUM])
            self._add_products(sums)
        self._add_stores(outputs, OUT, 0)
        self.kept_count += LANES  # a dense product writes whole vectors

    def _levels(self, outputs: Sequence[int]) -> list[list[int]]:
        """Return the nodes to keep. Those of a level need only those of earlier ones."""
        uses, kept = Counter(outputs), set[int]()
        for number, node in reversed(list(enumerate(self._nodes))):
            if uses[number]:
                uses.update(node.operands)
                if node.operation == WEIGHTED_SUM:
                    kept.update(node.operands, [number])
        kept.update(number for number, count in uses.items() if count > 1)
        depths, levels = list[int](), defaultdict(list)
        for number, node in enumerate(self._nodes):
            depth = max(map(depths.__getitem__, node.operands), default=0)
            if number in kept and node.operands:
                levels[depth].append(number)
                depth += 1
            depths.append(depth)
        return [levels[depth] for depth in sorted(levels)]

    def _place(self, number: int) -> Place:
        node = self._nodes[number]
        return self._places[number] if node.operands else Place(node.operation, node.numbers[0])

    def _reserve(self, count: int) -> range:
        self.kept_count += count
        return range(self.kept_count - count, self.kept_count)

    def _keep(self, nodes: Sequence[int]) -> range:
        indices = self._reserve(len(nodes))
        self._places.update({node: Place(KEPT, index) for node, index in zip(nodes, indices, strict=True)})
        return indices

    def _by_form(self, nodes: Iterable[int]) -> dict[Form, list[tuple[tuple[Place, ...], int]]]:
        """Return what each node reads, with its position among the ``nodes``."""
        members = defaultdict(list)
        for position, node in enumerate(nodes):
            form, places = shaped(self._nodes, node, self._places)
            members[form].append((places, position))
        return members

    def _add_loops(self, nodes: Sequence[int]) -> None:
        for form, members in self._by_form(nodes).items():
            members.sort(key=lambda member: _in_arrays(member[0]))
            for run in _runs([places for places, _ in members]):
                target = Column(KEPT, tuple(self._keep([nodes[members[i][1]] for i in run])))
                self.steps.append(Loop(form, columns_of([members[i][0] for i in run]), target))

    def _add_stores(self, nodes: Sequence[int], array: str, first: int) -> None:
        for form, members in self._by_form(nodes).items():
            rows = [(*places, Place(array, first + position)) for places, position in members]
            for run in _runs(rows):
                *operands, target = columns_of([rows[i] for i in run])
                self.steps.append(Loop(form, tuple(operands), target))

    def _side_by_side(self, nodes: Sequence[int]) -> range:
        """Return where these values lie in order among the kept ones. They are copied there if need be."""
        places = [self._place(node) for node in nodes]
        indices = range(int(places[0].at), int(places[0].at) + len(nodes)) if places[0].array == KEPT else None
        if indices is None or places != [Place(KEPT, index) for index in indices]:
            indices = self._reserve(len(nodes))
            self._add_stores(nodes, KEPT, indices.start)
        return indices

    def _add_products(self, sums: Sequence[int]) -> None:
        by_shape, sparse = defaultdict(list), []
        for rows, terms in self._blocks(sums):
            entries = sum(len(self._nodes[row].operands) for row in rows)
            if len(rows) >= _LEAST_DENSE_ROWS and entries >= _LEAST_DENSITY * len(rows) * len(terms):
                by_shape[len(rows), len(terms)].append((rows, terms))
            else:
                sparse += rows
        for blocks in by_shape.values():
            matrices = np.array([self._matrix(block) for block in blocks])
            vectors = self._side_by_side([term for _, terms in blocks for term in terms])
            self.steps.append(DenseProduct(matrices, vectors, self._keep([row for rows, _ in blocks for row in rows])))
        if sparse:
            self._add_sparse_product(sorted(sparse))

    def _blocks(self, sums: Sequence[int]) -> list[_Block]:
        """Group the sums that share terms, directly or through others."""
        users = defaultdict(list)
        for row in sums:
            for term in self._nodes[row].operands:
                users[term].append(row)
        blocks, seen = [], set[int]()
        for first in sums:
            rows, terms = [first] if first not in seen else [], set[int]()
            seen.add(first)
            for row in rows:  # the list grows as it is read
                for term in set(self._nodes[row].operands) - terms:
                    terms.add(term)
                    rows += set(users[term]) - seen
                    seen.update(users[term])
            if rows:
                blocks.append((sorted(rows), sorted(terms, key=self._place)))
        return blocks

    def _matrix(self, block: _Block) -> NDArray:
        rows, terms = block
        columns, matrix = {term: j for j, term in enumerate(terms)}, np.zeros((len(rows), len(terms)))
        for entries, row in zip(matrix, rows, strict=True):
            node = self._nodes[row]
            np.add.at(entries, [columns[term] for term in node.operands], node.numbers)
        return matrix

    def _add_sparse_product(self, sums: Sequence[int]) -> None:
        rows = [self._nodes[row] for row in sums]
        terms = [term for row in rows for term in row.operands]
        indices = {term: int(self._places[term].at) for term in terms if term in self._places}
        if leaves := sorted(set(terms) - indices.keys(), key=self._place):
            indices.update(zip(leaves, self._side_by_side(leaves), strict=True))
        starts = np.cumsum([0, *(len(row.operands) for row in rows)], dtype=np.int64)
        weights = np.array([weight for row in rows for weight in row.numbers], dtype=float)
        self.steps.append(SparseProduct(starts, weights, tuple(indices[term] for term in terms), self._keep(sums)))


def loops_pay(graph: Graph, outputs: Sequence[int]) -> bool:
    """Whether loops serve better than a line for each operation. They do not where few expressions share a form."""
    lines = _line_count(graph, outputs)
    if not _FEW_LINES < lines < _MANY_LINES:
        return lines >= _MANY_LINES
    return lines > _LINES_LIKE_A_STEP * len(Steps(graph, outputs).steps)


def is_huge(exprs: Sequence[sp.Expr]) -> bool:
    """Whether a line for each operation takes too long to compile, even where those would run sooner."""
    graph = Graph()
    return _line_count(graph, [graph.add(expr) for expr in exprs]) >= _MANY_LINES


def _line_count(graph: Graph, outputs: Sequence[int]) -> int:
    return len(outputs) + sum(len(node.operands) for node in graph.nodes)


def shaped(nodes: Sequence[Node], number: int, kept: Mapping[int, Place]) -> _Shaped:
    """Return a node's form, and the places that it reads."""
    node = nodes[number]
    if node.operation == EXPONENT:
        return Form(str(node.numbers[0])), ()
    if number in kept:
        return Form(KEPT), (kept[number],)
    if not node.operands:
        return Form(node.operation), (Place(node.operation, node.numbers[0]),)
    operation, parts = node.operation, [shaped(nodes, operand, kept) for operand in node.operands]
    if operation == WEIGHTED_SUM:
        weights = [(Form(NUMBER), (Place(NUMBER, weight),)) for weight in node.numbers]
        operation, parts = "Add", [_joined("Mul", pair) for pair in zip(weights, parts, strict=True)]
    if operation in ("Add", "Mul"):  # SymPy's order goes by names, in which x10 comes before x9
        parts.sort(key=lambda part: (part[0], _in_arrays(part[1])))
    return _joined(operation, parts)


def _joined(operation: str, parts: Sequence[_Shaped]) -> _Shaped:
    forms, places = zip(*parts, strict=True)
    return Form(operation, forms), tuple(itertools.chain(*places))


def _in_arrays(places: Iterable[Place]) -> list[Place]:
    return [place for place in places if place.array != NUMBER]


def columns_of(rows: Sequence[tuple[Place, ...]]) -> tuple[Column, ...]:
    return tuple(Column(places[0].array, tuple(place.at for place in places)) for places in zip(*rows, strict=True))


def _runs(rows: Sequence[tuple[Place, ...]]) -> list[list[int]]:
    """Split the rows into runs, along which each place stays or moves on by one, so that it needs no table.

    Short runs are joined into one with tables, and so are all if there are many.
    """
    runs, strides = [[0]], None
    for i, (before, row) in enumerate(itertools.pairwise(rows), start=1):
        moves = [place.at - old.at for old, place in zip(before, row, strict=True) if place.array != NUMBER]
        if moves == strides or (strides is None and set(moves) <= {0, 1}):
            runs[-1].append(i)
            strides = moves
        else:
            runs.append([i])
            strides = None
    long_runs = [run for run in runs if len(run) >= LANES]
    if len(long_runs) > _MOST_RUNS:
        return [list(range(len(rows)))]
    rest = [i for run in runs if len(run) < LANES for i in run]
    return [*long_runs, rest] if rest else long_runs
