"""Chooses the order of elimination."""

import numpy as np

from ...kernels._factor.coarsening import Graph
from ...kernels._factor.tree import Tree
from .dissection import dissect
from .graph import UNIT_STRENGTHS, Pattern, compressed, dense_rows
from .limits import Limits, OverBudget
from .ordering import Elements, greedy_order
from .symbolic import build_tree

# Rows are compressed first in a matrix with so many entries in all, and in each row.
_MANY_ENTRIES, _LONG_ROWS = 1_000_000, 15


def dissection_pays(products: float, vertices: float, edges: float) -> bool:
    """Whether saving half of the greedy order's multiplications would cover finding separators."""
    return products > 3000.0 * edges + 20_000.0 * vertices + 1e9


def _greedy(graph: Graph, limits: Limits) -> Elements | None:
    try:
        return greedy_order(graph, np.zeros(len(graph.weights), np.int8), limits)
    except OverBudget:
        return None


def analyse(pattern: Pattern, limits: Limits) -> Tree:
    dense, entries = dense_rows(pattern[0]), len(pattern[1])
    graph, vertex = Graph(*pattern, (~dense).astype(np.int32), UNIT_STRENGTHS), None
    if entries > max(_MANY_ENTRIES, _LONG_ROWS * len(dense)) and not dense.all():
        graph, vertex = compressed(graph)
    best = _greedy(graph, limits)
    owner_of_rows = vertex
    if best is None or dissection_pays(best.operations, len(graph.weights), len(graph.indices)):
        if vertex is None:
            graph, vertex = compressed(graph)
        try:
            dissected = greedy_order(graph, dissect(graph, limits), limits)
            if best is None or dissected.operations < best.operations:
                best, owner_of_rows = dissected, vertex
        except OverBudget:
            if best is None:
                raise
    if owner_of_rows is not None:
        best = best._replace(owner=np.append(best.owner, len(best.width) - 1)[owner_of_rows])
    best.width[-1] = np.count_nonzero(dense)
    return build_tree(pattern, best, limits)
