"""Between libSBML's syntax trees and hpvlab's expressions."""

import math
from collections.abc import Mapping
from functools import reduce
from typing import Any

from .algebra import substitute
from .errors import InputError, optional_module
from .expressions import COMPARISONS, Call, Expr, check_size, total_of

sbml: Any = optional_module("libsbml", "sbml")
TIME = "#time"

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
_OPS |= {
    sbml.AST_POWER: "^",
    sbml.AST_LOGICAL_AND: "min",
    sbml.AST_LOGICAL_OR: "max",
    sbml.AST_LOGICAL_XOR: "!=",
}
_CONSTANTS: dict[int, Expr] = {
    sbml.AST_CONSTANT_PI: math.pi,
    sbml.AST_CONSTANT_E: math.e,
    sbml.AST_CONSTANT_TRUE: 1.0,
    sbml.AST_CONSTANT_FALSE: 0.0,
    sbml.AST_NAME_AVOGADRO: 6.02214179e23,
    sbml.AST_NAME_TIME: TIME,
}


def _apply(op: str, args: list[Expr]) -> Expr:
    if op == "+":
        return total_of(args)
    if op == "-" and len(args) == 1:
        return Call("neg", tuple(args))
    if op in COMPARISONS and len(args) > 2:
        return _apply("min", [Call(op, pair) for pair in zip(args, args[1:])])
    if op in ("*", "min", "max"):
        return reduce(lambda a, b: Call(op, (a, b)), args) if args else 1.0
    return Call(op, tuple(args))


def from_tree(node: Any, model: Any, calling: tuple[str, ...] = ()) -> Expr:
    """The expression of a tree, with the model's function definitions written out."""
    if node is None:
        raise InputError("its math is missing.")
    kind = node.getType()
    if kind in _CONSTANTS:
        return _CONSTANTS[kind]
    if node.isNumber():
        return float(node.getValue())
    if kind == sbml.AST_NAME:
        return node.getName()
    args = [from_tree(node.getChild(k), model, calling) for k in range(node.getNumChildren())]
    if kind in _OPS:
        return check_size(_apply(_OPS[kind], args))
    if kind == sbml.AST_FUNCTION_PIECEWISE:
        result = args.pop() if len(args) % 2 else Call("/", (1.0, 0.0))
        while args:
            result = Call("ifelse", (args.pop(), args.pop(), result))
        return result
    if kind == sbml.AST_FUNCTION_ROOT:
        return Call("^", (args[-1], Call("/", (1.0, args[0] if len(args) > 1 else 2.0))))
    if kind == sbml.AST_FUNCTION_LOG:
        return Call("/", (Call("log", (args[-1],)), Call("log", (args[0] if len(args) > 1 else 10.0,))))
    if kind == sbml.AST_FUNCTION_TAN:
        return Call("/", (Call("sin", (args[0],)), Call("cos", (args[0],))))
    if kind == sbml.AST_LOGICAL_NOT:
        return Call("==", (args[0], 0.0))
    name = "delay" if kind == sbml.AST_FUNCTION_DELAY else node.getName()
    function = model.getFunctionDefinition(name) if kind == sbml.AST_FUNCTION else None
    if function is None or name in calling or function.getNumArguments() != len(args):
        raise InputError(f"it uses {name}(), which hpvlab cannot represent. Rewrite it without.")
    formal = [function.getArgument(k).getName() for k in range(len(args))]
    body = from_tree(function.getBody(), model, (*calling, name))
    return check_size(substitute(body, dict(zip(formal, args))))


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
    op, args = expr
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
