"""A tree of partial sums with eight children to a node, for picking in proportion to weight.

Counting the sums below a mark needs no unpredictable branch, which a binary tree would.
"""

import numpy as np

from .jit import inlined
from .records import Numbers

# A node is a row: its children's weights, then their running sums from 0 up to the total.
# The children of node n are numbered from n × _FAN + 1, and the leaves follow the last node.
_FAN_BITS = 3
_FAN = 1 << _FAN_BITS
_TOTAL = 2 * _FAN


def make_tree(leaves: int) -> Numbers[float]:
    nodes, width = 1, _FAN
    while width < leaves:
        nodes, width = nodes + width, width * _FAN
    return np.zeros((nodes, _TOTAL + 1))


def leaf_count(tree: Numbers[float]) -> int:
    return (_FAN - 1) * len(tree) + 1


@inlined
def total_weight(tree: Numbers[float]) -> float:
    return tree[0, _TOTAL]


@inlined
def set_weight(tree: Numbers[float], leaf: int, weight: float) -> None:
    # Sums are recomputed, not adjusted, so rounding errors never build up.
    node = len(tree) + leaf
    while node > 0:
        node, child = (node - 1) >> _FAN_BITS, (node - 1) & (_FAN - 1)
        tree[node, child] = weight
        weight = 0.0
        for sibling in range(_FAN):
            weight += tree[node, sibling]
            tree[node, _FAN + 1 + sibling] = weight


@inlined
def find_leaf(tree: Numbers[float], mark: float) -> tuple[int, float]:
    """The leaf in which the running sum passes `mark`, and by how much."""
    node = 0
    while True:
        child = 0
        for sibling in range(1, _FAN):
            # Hot loop: a comparison is added as 0 or 1.
            child += tree[node, _FAN + sibling] <= mark
        mark -= tree[node, _FAN + child]
        node = node * _FAN + child + 1
        if node >= len(tree):
            return node - len(tree), mark
