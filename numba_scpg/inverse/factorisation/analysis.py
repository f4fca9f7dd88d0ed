"""Chooses the order of elimination."""

import numpy as np

from ...kernels._factor.coarsening import Graph
from ...kernels._factor.tree import Tree
from .dissection import dissect
from .graph import UNIT_STRENGTHS, Pattern, compressed, dense_rows
from .limits import Limits, OverBudget
from .ordering import Elements, greedy_order
from .symbolic import build_tree

# A mesh with several unknowns at a node has longer rows than this.
_SHORT_ROWS = 9


def dissection_pays(products: float, vertices: float, edges: float) -> bool:
    """Whether saving half of the greedy order's multiplications would cover finding separators."""
    return products > 4000.0 * edges + 25_000.0 * vertices + 1e9


def _best_order(graph: Graph, limits: Limits) -> Elements:
    n = len(graph.weights)
    try:
        greedy = greedy_order(graph, np.zeros(n, np.int8), limits)
    except OverBudget:
        greedy = None
    if greedy and not (
        greedy.operations and dissection_pays(greedy.operations, n, graph.indptr[n])
    ):
        return greedy
    try:
        dissected = greedy_order(graph, dissect(graph, limits), limits)
    except OverBudget:
        if greedy is None:
            raise
        return greedy
    return greedy if greedy and greedy.operations <= dissected.operations else dissected


def analyse(pattern: Pattern, limits: Limits) -> Tree:
    dense = dense_rows(pattern[0])
    graph, vertex = Graph(*pattern, (~dense).astype(np.int32), UNIT_STRENGTHS), None
    if len(pattern[1]) > _SHORT_ROWS * len(dense) and not dense.all():
        graph, vertex = compressed(graph)
    elements = _best_order(graph, limits)
    if vertex is not None:
        root = len(elements.width) - 1
        elements = elements._replace(owner=np.append(elements.owner, root)[vertex])
    elements.width[-1] = np.count_nonzero(dense)
    return build_tree(pattern, elements, limits)
