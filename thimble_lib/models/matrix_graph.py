"""A graph that also holds linear algebra, with its derivatives in both directions.

A block is one node with many operands, and each of its results is an ``ENTRY`` node. The rules are
d log det M = Tr M⁻¹ dM and dM⁻¹ = −M⁻¹ dM M⁻¹.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from typing import Any

import numpy as np

from thimble_lib._types import Complex
from thimble_lib.models.graph import ADD, CONSTANT, MULTIPLY, VARIABLE, Graph

INVERSE, LINEAR, ENTRY = range(CONSTANT + 1, CONSTANT + 4)
DETERMINANT, LOG_DETERMINANT, FIRST_OF_INVERSE = range(3)  # the entries of an INVERSE
DENSE = 256  # a constant matrix with more nonzero entries than this may be a block
LONGEST_FORM = 12

Matrix = list[list[int]]
Form = dict[int, int]
"""A sum of products, as the coefficient of each node that is linear in a tangent vector."""


class MatrixGraph(Graph):
    """Its blocks are the inverse with the determinant, and the product with a constant matrix."""

    limit = 1_500_000

    def __init__(self, dimension: int) -> None:
        super().__init__(dimension)
        self.matrices: list[Complex] = []

    @classmethod
    def copy_of(cls, graph: Graph) -> "MatrixGraph":
        """The same nodes, to which more can be added without touching the original."""
        copy = cls(graph.dimension)
        copy.nodes, copy._index = list(graph.nodes), dict(graph._index)
        return copy

    def operands(self, node: int) -> tuple[int, ...]:
        """The nodes that this one is computed from."""
        operation, a, b = self.nodes[node]
        if operation in (INVERSE, LINEAR):
            return tuple(a)
        if operation in (VARIABLE, CONSTANT):
            return ()
        return (a, b) if operation <= MULTIPLY else (a,)

    def ancestors(self, outputs: Iterable[int]) -> list[int]:
        """These nodes and all that they need, in an order in which they can be computed."""
        needed = set(outputs)
        for node in range(max(needed, default=0), -1, -1):
            if node in needed:
                needed.update(self.operands(node))
        return sorted(needed)

    def dot(self, left: Iterable[int], right: Iterable[int]) -> int:
        """Σ aᵢbᵢ."""
        terms = (self.apply(MULTIPLY, a, b) for a, b in zip(left, right, strict=True))
        return reduce(lambda total, term: self.apply(ADD, total, term), terms, self.zero)

    def product(self, left: Matrix, right: Matrix) -> Matrix:
        """The product of two matrices of nodes."""
        columns = _transposed(right)
        return [[self.dot(row, column) for column in columns] for row in left]

    def linear(self, matrix: Complex, vector: Sequence[int]) -> list[int]:
        """A matrix of numbers times a vector of nodes."""
        if np.count_nonzero(matrix) <= max(DENSE, matrix.size // 4):
            return [
                self.dot(
                    map(self.constant, row[row != 0]),
                    (vector[k] for k in np.flatnonzero(row).tolist()),
                )
                for row in matrix
            ]
        same = (k for k, known in enumerate(self.matrices) if np.array_equal(known, matrix))
        if (index := next(same, len(self.matrices))) == len(self.matrices):
            self.matrices.append(np.array(matrix, dtype=complex))
        block = self._node(LINEAR, tuple(vector), index)
        return [self._node(ENTRY, block, k) for k in range(len(matrix))]

    def determinant(self, matrix: Matrix, logarithm: bool = False) -> int:
        """det M, or its logarithm on some branch."""
        return self._node(ENTRY, self._block(matrix), LOG_DETERMINANT if logarithm else DETERMINANT)

    def inverse(self, matrix: Matrix) -> Matrix:
        """M⁻¹."""
        return self._inverse_of(self._block(matrix))

    def directional(self, outputs: Sequence[int]) -> tuple[list[int], list[int]]:
        """New variables v, and the derivatives of these nodes along v.

        Short sums are multiplied out. That moves most of the work into coefficients, which are
        computed once for any number of vectors.
        """
        n = self.dimension
        vector = [self._node(VARIABLE, n + k, 0) for k in range(n)]
        forms: dict[int, Form] = {k: {v: self.one} for k, v in enumerate(vector)}
        changes: dict[int, Any] = {}

        def change(node: int) -> int:
            form = forms.get(node, {})
            return self.dot(form.values(), form)

        for node in self.ancestors(outputs):
            operation, a, b = self.nodes[node]
            if operation == LINEAR:
                changes[node] = self.linear(self.matrices[b], [*map(change, a)])
            elif operation == INVERSE:
                changes[node] = _square([*map(change, a)], b)
            elif operation == ENTRY:
                forms[node] = {self._entry_change(node, changes): self.one}
            elif operation < VARIABLE:
                form: Form = {}
                for operand, slope in self._slopes(node):
                    for term, factor in forms.get(operand, {}).items():
                        scaled = self.apply(MULTIPLY, slope, factor)
                        form[term] = self.apply(ADD, form.get(term, self.zero), scaled)
                forms[node] = form
                if len(form) > LONGEST_FORM:
                    forms[node] = {change(node): self.one}
        return vector, [*map(change, outputs)]

    def _block(self, matrix: Matrix) -> int:
        return self._node(INVERSE, tuple(entry for row in matrix for entry in row), len(matrix))

    def _inverse_of(self, block: int) -> Matrix:
        size = self.nodes[block][2]
        return _square(
            [self._node(ENTRY, block, FIRST_OF_INVERSE + k) for k in range(size**2)], size
        )

    def _entry_change(self, node: int, changes: dict[int, Any]) -> int:
        _, block, index = self.nodes[node]
        if self.nodes[block][0] == LINEAR:
            return changes[block][index]
        inverse = self._inverse_of(block)
        if -block not in changes:
            changes[-block] = self.product(inverse, changes[block])
        ratio = changes[-block]
        if index >= FIRST_OF_INVERSE:
            i, j = divmod(index - FIRST_OF_INVERSE, len(inverse))
            entry = self.dot(ratio[i], (row[j] for row in inverse))
            return self.apply(MULTIPLY, self.minus_one, entry)
        trace = self.dot((row[k] for k, row in enumerate(ratio)), [self.one] * len(ratio))
        return self.apply(MULTIPLY, node, trace) if index == DETERMINANT else trace

    def _pull_back(self, node: int, adjoints: dict[int, int]) -> Iterator[tuple[int, int]]:
        operation, a, b = self.nodes[node]

        def adjoint(index: int) -> int:
            return adjoints.get(self._index.get((ENTRY, node, index), -1), self.zero)

        if operation == ENTRY:
            yield a, self.zero  # its block collects the adjoints of all the entries
        elif operation == LINEAR:
            matrix = self.matrices[b]
            yield from zip(
                a, self.linear(matrix.T, [*map(adjoint, range(len(matrix)))]), strict=True
            )
        elif operation == INVERSE:
            turned, determinant = _transposed(self._inverse_of(node)), self._node(ENTRY, node, 0)
            factor = self.dot(map(adjoint, range(2)), (determinant, self.one))
            outer = _square([adjoint(FIRST_OF_INVERSE + k) for k in range(b * b)], b)
            if any(entry != self.zero for row in outer for entry in row):
                outer = self.product(turned, self.product(outer, turned))
            for k, operand in enumerate(a):
                terms = turned[k // b][k % b], outer[k // b][k % b]
                yield operand, self.dot((factor, self.minus_one), terms)
        else:
            yield from super()._pull_back(node, adjoints)


def _square(entries: list[int], size: int) -> Matrix:
    return [entries[k : k + size] for k in range(0, size**2, size)]


def _transposed(matrix: Matrix) -> Matrix:
    return [list(column) for column in zip(*matrix, strict=True)]
