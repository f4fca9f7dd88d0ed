"""Chooses the order of elimination."""

import numpy as np

from ...kernels._factor.tree import Tree
from .graph import Graph, Pattern, dense_rows
from .limits import Limits
from .ordering import greedy_order
from .symbolic import build_tree


def analyse(pattern: Pattern, limits: Limits) -> Tree:
    dense = dense_rows(pattern[0])
    graph = Graph(*pattern, (~dense).astype(np.int32))
    elements = greedy_order(graph, np.zeros(len(dense), np.int8), limits)
    elements.width[-1] = np.count_nonzero(dense)
    return build_tree(pattern, elements, limits)
