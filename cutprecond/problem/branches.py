"""A level set as minima and maxima of branches, of which few matter in any one cell."""

from cutprecond.core.arrays import Ints
from cutprecond.problem.expression import Expression, apply, constant, in_evaluation_order


class Branches:
    """The operands at the ends of an expression's outermost minima, maxima and constant factors."""

    def __init__(self, expression: Expression) -> None:
        reached = {expression}
        nodes = in_evaluation_order([expression])
        for node in reversed(nodes):
            if node in reached:
                reached.update(_combined(node))
        self.leaves = [node for node in nodes if node in reached and not _combined(node)]
        self._joints = [node for node in nodes if node in reached and _combined(node)]
        self._root = expression

    def given(self, signs: Ints) -> Expression:
        """A shorter expression with the same sign, and equal to it near its zeros, where the leaves have these signs.

        A sign of 0 means that the leaf may vanish.
        """
        known: dict[Expression, Expression | float] = {
            leaf: sign or leaf for leaf, sign in zip(self.leaves, signs.tolist(), strict=True)
        }
        for node in self._joints:
            first = known[node.operands[0]]
            if node.operation == "multiply":
                factor = node.operands[1].value
                known[node] = first * (factor if isinstance(first, Expression) else 1 if factor > 0 else -1)
                continue
            both = (first, known[node.operands[1]])
            deciding = -1 if node.operation == "min" else 1
            left = [operand for operand in both if isinstance(operand, Expression)]
            if deciding in both or not left:
                known[node] = deciding if deciding in both else -deciding
            else:
                known[node] = apply(node.operation, *left) if len(left) == 2 else left[0]
        result = known[self._root]
        return result if isinstance(result, Expression) else constant(result)


def _combined(node: Expression) -> tuple[Expression, ...]:
    if node.operation == "multiply" and node.operands[1].is_constant:
        return node.operands[:1]
    return node.operands if node.operation in ("min", "max") else ()
