"""Expression trees. The constructors fold numbers and rewrite compound atoms, so each has one form.

Besides the functions that users write, `op` is `number`, `parameter`, `variable`, `sum`, `product`, `power` (with a
constant exponent), `entropy` (a log a) or `relative` (a log(a/b)). Folding raises ArithmeticError or ValueError.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from operator import attrgetter
from typing import Any

UNARY: dict[str, Callable[[float], float]] = {
    "exp": math.exp,
    "log": math.log,
    "sqrt": math.sqrt,
    "abs": abs,
    "sin": math.sin,
    "cos": math.cos,
    "tan": math.tan,
    "tanh": math.tanh,
}
VARIADIC: dict[str, Callable[[Iterable[float]], float]] = {"min": min, "max": max}
_VARIES = attrgetter("varies")
_LONGEST_DISTRIBUTED = 8  # x*(log(x) - 1) is multiplied out to find its entropy; long sums are left alone


class Node:
    __slots__ = ("args", "op", "value", "varies")

    def __init__(self, op: str, args: Sequence["Node"] = (), value: Any = None):
        self.op, self.args, self.value = op, args, value
        self.varies: bool = any(map(_VARIES, args)) if args else op == "variable"

    def postorder(self) -> Iterator["Node"]:
        """Arguments before what uses them, without recursion."""
        pending, found = [self], []
        while pending:
            found.append(pending.pop())
            pending.extend(found[-1].args)
        return reversed(found)

    def key(self) -> tuple[Any, ...]:
        """Equal for trees that are written alike."""
        return tuple((node.op, len(node.args), node.value) for node in self.postorder())


def number(value: float) -> Node:
    if not math.isfinite(value):
        raise OverflowError
    return Node("number", (), float(value))


def variable(position: int) -> Node:
    return Node("variable", (), position)


def add(terms: Sequence[Node]) -> Node:
    kept = [term for term in terms if term.op != "number"]
    constant = math.fsum(term.value for term in terms if term.op == "number")
    if constant or not kept:
        kept.append(number(constant))
    return kept[0] if len(kept) == 1 else Node("sum", kept)


def scale(factor: float, node: Node) -> Node:
    return multiply([number(factor), node])


def multiply(factors: Sequence[Node]) -> Node:
    coefficient, constants, varying = 1.0, [], []
    for outer in factors:
        for factor in outer.args if outer.op == "product" else (outer,):
            if factor.op == "number":
                coefficient *= factor.value
            elif factor.varies:
                varying.append(factor)
            else:
                constants.append(factor)
    if len(varying) > 1:
        varying = _merged_powers(varying)
    if len(varying) == 2 and (atom := _entropy(*varying) or _entropy(*varying[::-1])):
        return multiply([number(coefficient), *constants, atom])
    kept = constants + varying
    if not kept or coefficient == 0:
        return number(coefficient)
    if coefficient != 1:
        kept.insert(0, number(coefficient))
    return kept[0] if len(kept) == 1 else Node("product", kept)


def power(base: Node, exponent: Node) -> Node:
    if exponent.varies:
        return call("exp", [multiply([exponent, call("log", [base])])])
    if exponent.op == "number":
        if base.op == "number":
            return number(math.pow(base.value, exponent.value))
        if exponent.value in (0, 1):
            return base if exponent.value else number(1)
        root, inner = _as_power(base)
        if inner > 0 and inner % 2 == 0:
            outer = inner * exponent.value
            return power(root if outer % 2 == 0 else call("abs", [root]), number(outer))
        if exponent.value == -1 and base.op == "product":
            return multiply([power(factor, exponent) for factor in base.args])
        if exponent.value == -1 and inner > 0 and inner != 1:
            return power(root, number(-inner))
        if exponent.value % 2 == 0 and base.op == "abs":
            return power(base.args[0], exponent)
    return Node("power", (base, exponent))


def call(name: str, args: Sequence[Node]) -> Node:
    if all(arg.op == "number" for arg in args):
        return number(UNARY[name](args[0].value) if name in UNARY else VARIADIC[name](arg.value for arg in args))
    if name == "sqrt":
        return power(args[0], number(0.5))
    return args[0] if name in VARIADIC and len(args) == 1 else Node(name, args)


def _as_power(node: Node) -> tuple[Node, float]:
    if node.op == "power" and node.args[1].op == "number":
        return node.args[0], node.args[1].value
    return node, 1.0


def _merged_powers(factors: list[Node]) -> list[Node]:
    """x*x is x^2 and x*sqrt(x) is x^1.5. Nothing is merged that would widen the domain, as in x/x."""
    groups: dict[Any, list[Node]] = {}
    for factor in factors:
        base, exponent = _as_power(factor)
        groups.setdefault((base.key(), exponent > 0), []).append(factor)
    merged = []
    for group in groups.values():
        exponents = [_as_power(factor)[1] for factor in group]
        if len(group) > 1 and (sum(exponents) % 1 or not any(exponent % 1 for exponent in exponents)):
            merged.append(power(_as_power(group[0])[0], number(sum(exponents))))
        else:
            merged.extend(group)
    return merged


def _factors(node: Node) -> Sequence[Node]:
    return node.args if node.op == "product" else (node,)


def _entropy(front: Node, other: Node) -> Node | None:
    """`front * other` when it is a*log(k*a) or a*log(k*a/b), or a short sum that holds one."""
    if other.op == "sum" and len(other.args) <= _LONGEST_DISTRIBUTED:
        factors = (factor for term in other.args for factor in _factors(term) if factor.op == "log")
        if any(_entropy(front, factor) for factor in factors):
            return add([multiply([front, term]) for term in other.args])
    if other.op != "log":
        return None
    inside, key = _factors(other.args[0]), front.key()
    constant = multiply([factor for factor in inside if not factor.varies])
    rest = [factor for factor in inside if factor.varies and factor.key() != key]
    if sum(factor.varies for factor in inside) != len(rest) + 1:
        return None
    if not rest:
        atom = Node("entropy", other.args)
    elif len(rest) == 1 and _as_power(rest[0])[1] == -1:
        atom = Node("relative", (multiply([constant, front]), rest[0].args[0]))
    else:
        return None
    return multiply([power(constant, number(-1)), atom])


def addends(node: Node, factor: float = 1.0) -> Iterator[tuple[float, Node]]:
    """The tree as a sum of numbers times nodes, none of which is a sum."""
    pending = [(factor, node)]
    while pending:
        factor, node = pending.pop()
        if node.op == "sum":
            pending.extend((factor, arg) for arg in reversed(node.args))
        elif node.op == "product" and node.args[0].op == "number":
            rest = node.args[1] if len(node.args) == 2 else Node("product", node.args[1:])
            pending.append((factor * node.args[0].value, rest))
        else:
            yield factor, node
