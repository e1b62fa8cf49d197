"""Between libSBML's syntax trees and hpvlab's expressions."""

import math
from collections.abc import Mapping
from functools import reduce
from typing import Any

from ...common import InputError, optional_module
from ...model import COMPARISONS, TIME, Call, Expr, check_size, names_in, parse, substitute, total_of

sbml: Any = optional_module("libsbml", "sbml")

_TYPES = {
    "+": sbml.AST_PLUS, "-": sbml.AST_MINUS, "*": sbml.AST_TIMES, "/": sbml.AST_DIVIDE,
    "^": sbml.AST_FUNCTION_POWER, "exp": sbml.AST_FUNCTION_EXP, "log": sbml.AST_FUNCTION_LN,
    "abs": sbml.AST_FUNCTION_ABS, "sin": sbml.AST_FUNCTION_SIN, "cos": sbml.AST_FUNCTION_COS,
    "tanh": sbml.AST_FUNCTION_TANH, "floor": sbml.AST_FUNCTION_FLOOR, "ceil": sbml.AST_FUNCTION_CEILING,
    "min": sbml.AST_FUNCTION_MIN, "max": sbml.AST_FUNCTION_MAX,
    "<": sbml.AST_RELATIONAL_LT, "<=": sbml.AST_RELATIONAL_LEQ, ">": sbml.AST_RELATIONAL_GT,
    ">=": sbml.AST_RELATIONAL_GEQ, "==": sbml.AST_RELATIONAL_EQ, "!=": sbml.AST_RELATIONAL_NEQ,
}  # fmt: skip
_OPS = {kind: op for op, kind in _TYPES.items()}
_OPS[sbml.AST_POWER] = "^"
# What SBML has and hpvlab's expressions do not, in terms of what they have.
_REWRITTEN = {
    sbml.AST_FUNCTION_TAN: "sin(x) / cos(x)",
    sbml.AST_FUNCTION_COT: "cos(x) / sin(x)",
    sbml.AST_FUNCTION_SEC: "1 / cos(x)",
    sbml.AST_FUNCTION_CSC: "1 / sin(x)",
    sbml.AST_FUNCTION_SINH: "(exp(x) - exp(-x)) / 2",
    sbml.AST_FUNCTION_COSH: "(exp(x) + exp(-x)) / 2",
    sbml.AST_FUNCTION_COTH: "1 / tanh(x)",
    sbml.AST_FUNCTION_SECH: "2 / (exp(x) + exp(-x))",
    sbml.AST_FUNCTION_CSCH: "2 / (exp(x) - exp(-x))",
    sbml.AST_LOGICAL_NOT: "x == 0",
    sbml.AST_LOGICAL_IMPLIES: "max(x == 0, y != 0)",
    sbml.AST_FUNCTION_QUOTIENT: "ifelse(x / y < 0, ceil(x / y), floor(x / y))",
    sbml.AST_FUNCTION_REM: "x - y * ifelse(x / y < 0, ceil(x / y), floor(x / y))",
}
# How two truths combine, and the result of none.
_LOGICAL = {
    sbml.AST_LOGICAL_AND: ("min", 1.0),
    sbml.AST_LOGICAL_OR: ("max", 0.0),
    sbml.AST_LOGICAL_XOR: ("!=", 0.0),
}
_CONSTANTS: dict[int, Expr] = {
    sbml.AST_CONSTANT_PI: math.pi,
    sbml.AST_CONSTANT_E: math.e,
    sbml.AST_CONSTANT_TRUE: 1.0,
    sbml.AST_CONSTANT_FALSE: 0.0,
    sbml.AST_NAME_AVOGADRO: 6.02214179e23,
    sbml.AST_NAME_TIME: TIME,
}


def truth(expr: Expr) -> Expr:
    """1 where SBML takes the value for true, and otherwise 0."""

    def is_truth(expr: Expr) -> bool:
        if not isinstance(expr, Call):
            return expr in (0, 1)
        return expr.op in COMPARISONS or (expr.op in ("min", "max") and all(map(is_truth, expr.args)))

    return expr if is_truth(expr) else Call("!=", (expr, 0.0))


def _joined(op: str, args: list[Expr], empty: float) -> Expr:
    return reduce(lambda a, b: Call(op, (a, b)), args) if args else empty


def _count(name: str, args: list[Expr], *allowed: int) -> None:
    if len(args) not in allowed:
        raise InputError(f"it gives {name} {len(args)} arguments, not {' or '.join(map(str, allowed))}.")


def _apply(op: str, args: list[Expr]) -> Expr:
    if op == "+":
        return total_of(args)
    if op == "-" and len(args) == 1:
        return Call("neg", tuple(args))
    if op in COMPARISONS and op != "!=":
        return _joined("min", [Call(op, pair) for pair in zip(args, args[1:])], 1.0)
    if op == "*" or (op in ("min", "max") and args):
        return _joined(op, args, 1.0)
    _count(op, args, 2 if op in ("-", "/", "^", "!=", "min", "max") else 1)
    return Call(op, tuple(args))


def _built_in(kind: int, name: str, args: list[Expr]) -> Expr:
    if kind in _OPS:
        return _apply(_OPS[kind], args)
    if kind in _LOGICAL:
        op, empty = _LOGICAL[kind]
        return _joined(op, list(map(truth, args)), empty)
    if kind in _REWRITTEN:
        body = parse(_REWRITTEN[kind])
        _count(name, args, len(names_in(body)))
        return substitute(body, dict(zip("xy", args)))
    if kind == sbml.AST_FUNCTION_PIECEWISE:
        result = args.pop() if len(args) % 2 else Call("/", (1.0, 0.0))
        while args:
            result = Call("ifelse", (args.pop(), args.pop(), result))
        return result
    if kind == sbml.AST_FUNCTION_ROOT:
        _count(name, args, 1, 2)
        return Call("^", (args[-1], Call("/", (1.0, args[0] if len(args) > 1 else 2.0))))
    if kind == sbml.AST_FUNCTION_LOG:
        _count(name, args, 1, 2)
        return Call("/", (Call("log", (args[-1],)), Call("log", (args[0] if len(args) > 1 else 10.0,))))
    if kind == sbml.AST_FUNCTION_DELAY and args[1:] == [0]:
        return args[0]
    name = {sbml.AST_FUNCTION_DELAY: "delay", sbml.AST_FUNCTION_RATE_OF: "rateOf"}.get(kind, name)
    raise InputError(f"it uses {name}(), which hpvlab cannot represent. Rewrite it without.")


def _defined(name: str, args: list[Expr], model: Any, calling: tuple[str, ...]) -> Expr:
    function = model.getFunctionDefinition(name)
    if function is None or name in calling:
        raise InputError(f"it uses {name}(), which the file does not define, or defines by itself.")
    _count(name, args, function.getNumArguments())
    formal = [function.getArgument(k).getName() for k in range(len(args))]
    try:
        body = from_tree(function.getBody(), model, (*calling, name))
    except InputError as error:
        raise InputError(f"in the function {name}(), {error}") from None
    return substitute(body, dict(zip(formal, args)))


def from_tree(node: Any, model: Any, calling: tuple[str, ...] = ()) -> Expr:
    """The expression of a tree, with the model's function definitions written out."""
    if node is None:
        raise InputError("its math is missing.")
    kind = node.getType()
    if kind in _CONSTANTS:
        return _CONSTANTS[kind]
    if node.isNumber():
        if not math.isfinite(node.getValue()):
            raise InputError("it uses infinity or not-a-number. hpvlab takes finite numbers only.")
        return float(node.getValue())
    if kind == sbml.AST_NAME:
        return node.getName()
    args = [from_tree(node.getChild(k), model, calling) for k in range(node.getNumChildren())]
    if kind == sbml.AST_FUNCTION:
        return check_size(_defined(node.getName(), args, model, calling))
    return check_size(_built_in(kind, node.getName() or "a nameless function", args))


def names_in_tree(element: Any) -> set[str]:
    """The identifiers in an element's math, whether or not that math can be represented."""
    pending, names = [element and element.getMath()], set()
    while pending:
        if (node := pending.pop()) is not None:
            names |= {node.getName()} if node.getType() == sbml.AST_NAME else set()
            pending += map(node.getChild, range(node.getNumChildren()))
    return names


def writable(value: float) -> float:
    """libSBML cannot read back the very smallest numbers that it writes."""
    return float(value) if abs(value) > 1e-300 else 0.0


def _node(kind: int, *children: Any) -> Any:
    node = sbml.ASTNode(kind)
    for child in children:
        node.addChild(child)
    return node


def condition_tree(expr: Expr, ids: Mapping[str, str]) -> Any:
    if not (isinstance(expr, Call) and expr.op in COMPARISONS):
        expr = Call("!=", (expr, 0.0))
    return _node(_TYPES[expr.op], *(to_tree(arg, ids) for arg in expr.args))


def to_tree(expr: Expr, ids: Mapping[str, str]) -> Any:
    """Built node by node, since libSBML's text parser gives names such as Pi a meaning of its own."""
    if isinstance(expr, str):
        node = _node(sbml.AST_NAME_TIME if expr == TIME else sbml.AST_NAME)
        node.setName("time" if expr == TIME else ids[expr])
        return node
    if not isinstance(expr, Call):
        node = _node(sbml.AST_REAL)
        node.setValue(writable(expr))
        return node
    op, args = expr.op, expr.args
    if op in COMPARISONS:
        op, args = "ifelse", (expr, 1.0, 0.0)
    elif op in ("min", "max"):
        op, args = "ifelse", (Call("<" if op == "min" else ">", args), *args)
    elif op == "sqrt":
        op, args = "^", (args[0], 0.5)
    if op == "ifelse":
        children = to_tree(args[1], ids), condition_tree(args[0], ids), to_tree(args[2], ids)
        return _node(sbml.AST_FUNCTION_PIECEWISE, *children)
    return _node(_TYPES["-" if op == "neg" else op], *(to_tree(arg, ids) for arg in args))
