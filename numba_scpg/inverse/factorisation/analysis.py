"""Chooses the order of elimination."""

import math

import numpy as np

from ...kernels._factor.coarsening import Graph
from ...kernels._factor.tree import Tree
from ...results import Array
from .dissection import dissect
from .graph import UNIT_STRENGTHS, Pattern, compressed, dense_rows
from .limits import Limits, OverBudget
from .ordering import Elements, greedy_order, products
from .symbolic import build_tree

# A mesh with several unknowns at a node has longer rows than this.
_SHORT_ROWS = 9


def dissection_pays(cost: float, vertices: float, edges: float) -> bool:
    """Whether saving half of the greedy order's multiplications would cover finding separators."""
    return cost > 4000.0 * edges + 25_000.0 * vertices + 1e9


def _ordered(graph: Graph, stage: Array, limits: Limits) -> tuple[float, Elements | None]:
    """The multiplications and the elements of an order; no elements if a front would not fit."""
    try:
        elements = greedy_order(graph, stage, limits)
    except OverBudget:
        return math.inf, None
    return float(products(elements.width, elements.height).sum()), elements


def _best_order(graph: Graph, limits: Limits) -> Elements:
    n = len(graph.weights)
    cost, best = _ordered(graph, np.zeros(n, np.int8), limits)
    if cost and dissection_pays(cost, n, len(graph.indices)):
        other_cost, other = _ordered(graph, dissect(graph, limits), limits)
        best = other if other_cost < cost else best
    if best is None:
        raise limits.over_budget()
    return best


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
