"""Translate the solver from a small subset of Python into LLVM's assembly language.

numba takes several seconds to start and to compile the solver, which is longer than nearly any solve. This
subset needs no type inference, so the same work takes a fraction of a second.

The subset has whole and real numbers, `Lanes`, and the arrays and named tuples of `tables.py`. Its statements
are assignment, `if`, `while`, `for` over a `range` without a step, and `return`. A variable keeps the kind of
its first value. A function is translated for the kinds of its arguments, which may include other functions,
and its annotation gives the kind of its result. Global names are constants. Anything else raises `TypeError`.
"""

from __future__ import annotations

import ast
import inspect
import math
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from . import lanes, tables
from .instructions import BOOL, FLOAT, INT, VECTOR, Instructions, Value, constant, widest

_KINDS = {"bool": BOOL, "int": INT, "float": FLOAT, "Lanes": VECTOR, "None": "void"}
# Functions that are instructions of the processor, and those that come from the C library.
_INTRINSICS = {abs: "fabs", math.sqrt: "sqrt", np.sqrt: "sqrt", np.floor: "floor", np.ceil: "ceil"}
_LIBRARY = (math.exp, math.log, math.pow, math.sin, math.cos, math.tanh)
# A function of up to so many statements is always inlined.
_SHORT = 5
# Every field of a named tuple takes this many bytes.
_FIELD_BYTES = 8

# What an expression gives: a value at run time, or a function or module that is known beforehand.
Operand = Value | Callable[..., Any] | ModuleType


@cache
def _definitions(path: str) -> dict[str, ast.FunctionDef]:
    tree = ast.parse(Path(path).read_bytes())
    return {node.name: node for node in tree.body if isinstance(node, ast.FunctionDef)}


def _fields(kind: str) -> dict[str, str]:
    """The kind of each field of a named tuple, whose annotations are still text."""
    written = {name: hint.__forward_arg__ for name, hint in getattr(tables, kind).__annotations__.items()}
    return {name: _KINDS.get(hint, hint) for name, hint in written.items()}


class _Module:
    def __init__(self) -> None:
        self.parts: dict[str, str] = {}
        self._functions: dict[tuple[object, ...], Value] = {}

    def function(self, function: Callable[..., Any], arguments: Sequence[Operand], name: str = "") -> Value:
        """Its name and the kind of its result. Only one that is given a `name` is seen from outside."""
        key = (function, *(one.kind if isinstance(one, Value) else one for one in arguments))
        if key not in self._functions:
            node = _definitions(inspect.getfile(function))[function.__name__]
            body = _Function(self, function, node, arguments)
            symbol = f"@{name or f'{function.__name__}.{len(self._functions)}'}"
            self.parts[symbol] = body.definition(symbol, "" if name else "internal")
            self._functions[key] = Value(body.result, symbol)
        return self._functions[key]

    def table(self, rows: np.ndarray) -> Value:
        """A constant array with a row of lanes in each item."""
        symbol, items = f"@table.{id(rows)}", ", ".join(str(constant(row)) for row in rows)
        self.parts[symbol] = f"{symbol} = private constant [{len(rows)} x {VECTOR}] [{items}], align 64"
        return Value("LaneArray", symbol)


class _Function(Instructions):
    def __init__(
        self, module: _Module, function: Any, node: ast.FunctionDef, arguments: Sequence[Operand]
    ) -> None:
        super().__init__()
        self.module, self.globals = module, function.__builtins__ | function.__globals__
        self.result = _KINDS[ast.unparse(node.returns or ast.Constant(None))]
        self.variables: dict[str, Value] = {}
        self.parameters: list[str] = []
        # For each loop that is open, the labels for `continue` and for `break`.
        self.loops: list[tuple[str, str]] = []
        for parameter, given in zip(node.args.args, arguments, strict=True):
            if not isinstance(given, Value):
                self.globals[parameter.arg] = given
                continue
            value = Value(given.kind, f"%{parameter.arg}.given")
            fields = len(getattr(getattr(tables, given.kind, None), "_fields", ()))
            promise = f"align 8 dereferenceable({_FIELD_BYTES * fields})" if fields else ""
            self.parameters.append(f"{value.llvm_type} {promise} {value.text}")
            self.assign(ast.Name(parameter.arg), value)
        statements = node.body[1:] if ast.get_docstring(node) else node.body
        self.is_short = sum(isinstance(part, ast.stmt) for s in statements for part in ast.walk(s)) <= _SHORT
        self.block(statements)
        self.lines.append("ret void" if self.result == "void" else "unreachable")

    def definition(self, symbol: str, linkage: str) -> str:
        inlining = "alwaysinline" if self.is_short else ""
        head = f"define {linkage} {self.result} {symbol}({', '.join(self.parameters)}) nounwind {inlining} {{"
        places = [f"{place.text} = alloca {place.llvm_type}" for place in self.variables.values()]
        return "\n".join([head, *places, *self.lines, "}"])

    def block(self, statements: list[ast.stmt]) -> None:
        for statement in statements:
            self.statement(statement)

    def statement(self, node: ast.stmt) -> None:
        match node:
            case ast.Assign([ast.Tuple(targets)], ast.Tuple(values)):
                for target, value in zip(targets, list(map(self.value, values)), strict=True):
                    self.assign(target, value)
            case ast.Assign(targets, expression):
                value = self.value(expression)
                for target in targets:
                    self.assign(target, value)
            case ast.AugAssign(target, operator, expression):
                self.assign(target, self.value(ast.BinOp(target, operator, expression)))
            case ast.Expr(ast.Call() as call):
                self.operand(call)
            case ast.If(test, body, otherwise):
                if_true, if_false, end = self.name(), self.name(), self.name()
                self.branch(self.value(test), if_true, if_false)
                self.block(body)
                self.jump(end, if_false)
                self.block(otherwise)
                self.jump(end, end)
            case ast.While(test, body, []):
                self.loop(lambda: self.value(test), lambda: self.block(body))
            case ast.For(target, ast.Call(ast.Name("range"), [_] | [_, _] as bounds), body, []):
                self.count(target, [constant(0), *map(self.value, bounds)][-2:], body)
            case ast.Continue():
                self.jump(self.loops[-1][0])
            case ast.Break():
                self.jump(self.loops[-1][1])
            case ast.Return(expression) if expression:
                self.leave(f"ret {self.convert(self.value(expression), self.result)}")
            case _:
                raise TypeError(f"cannot translate `{ast.unparse(node)}`")

    def loop(self, test: Callable[[], Value], body: Callable[[], None]) -> None:
        top, inside, end = self.name(), self.name(), self.name()
        self.jump(top, top)
        self.branch(test(), inside, end)
        self.loops.append((top, end))
        body()
        self.loops.pop()
        self.jump(top, end)

    def count(self, target: ast.expr, bounds: list[Value], body: list[ast.stmt]) -> None:
        counter = ast.Name(f"count.{self.name()}")
        self.assign(counter, self.convert(bounds[0], INT))

        def turn() -> None:
            self.assign(target, self.value(counter))
            self.assign(counter, self.arithmetic("Add", self.value(counter), constant(1)))
            self.block(body)

        self.loop(lambda: self.compare("Lt", self.value(counter), self.convert(bounds[1], INT)), turn)

    def assign(self, target: ast.expr, value: Value) -> None:
        match target:
            case ast.Name(name):
                place = self.variables.setdefault(name, Value(value.kind, f"%{name}.place"))
                self.lines.append(f"store {self.convert(value, place.kind)}, ptr {place.text}")
            case ast.Subscript(array, index):
                self.store(self.value(array), self.value(index), value)
            case _:
                raise TypeError(f"cannot assign to `{ast.unparse(target)}`")

    def value(self, node: ast.expr) -> Value:
        if not isinstance(found := self.operand(node), Value):
            raise TypeError(f"`{ast.unparse(node)}` is not a value")
        return found

    def known(self, found: Any) -> Operand:
        if isinstance(found, np.ndarray) and found.ndim == 2:
            return self.module.table(found)
        return found if callable(found) or isinstance(found, ModuleType) else constant(found)

    def operand(self, node: ast.expr) -> Operand:
        match node:
            case ast.Constant(number):
                return constant(number)
            case ast.Name(name) if name in self.variables:
                place = self.variables[name]
                return self.emit(place.kind, f"load {place.llvm_type}, ptr {place.text}")
            case ast.Name(name):
                return self.known(self.globals[name])
            case ast.Attribute(owner, name):
                found = self.operand(owner)
                return (
                    self.field(found, name) if isinstance(found, Value) else self.known(getattr(found, name))
                )
            case ast.Subscript(array, index):
                return self.load(self.value(array), self.value(index))
            case ast.BinOp(left, operator, right):
                return self.arithmetic(type(operator).__name__, self.value(left), self.value(right))
            case ast.UnaryOp(ast.Not(), inner):
                return self.emit(BOOL, f"xor {self.truth(self.value(inner))}, true")
            case ast.UnaryOp(ast.USub(), inner):
                return self.arithmetic("Mult", constant(-1), self.value(inner))
            case ast.Compare(left, [operator], [right]):
                return self.compare(type(operator).__name__, self.value(left), self.value(right))
            case ast.Compare(left, [operator, *operators], [middle, *rest]):
                parts = ast.Compare(left, [operator], [middle]), ast.Compare(middle, operators, rest)
                return self.operand(ast.BoolOp(ast.And(), list(parts)))
            case ast.BoolOp(operator, [first, *rest]):
                # Its result is True or False, whatever the kinds of its parts.
                test = ast.UnaryOp(ast.Not(), ast.UnaryOp(ast.Not(), first))
                if not rest:
                    return self.operand(test)
                if isinstance(operator, ast.And):
                    return self.choice(test, ast.BoolOp(operator, rest), ast.Constant(False))
                return self.choice(test, ast.Constant(True), ast.BoolOp(operator, rest))
            case ast.IfExp(test, if_true, if_false):
                return self.choice(test, if_true, if_false)
            case ast.Call(function, arguments, []):
                return self.call(self.operand(function), list(map(self.operand, arguments)))
        raise TypeError(f"cannot translate `{ast.unparse(node)}`")

    def field(self, record: Value, name: str) -> Value:
        fields = _fields(record.kind)
        offset, kind = _FIELD_BYTES * list(fields).index(name), fields[name]
        address = self.emit("ptr", f"getelementptr inbounds i8, {record}, i64 {offset}")
        return self.emit(kind, f"load {Value(kind, '').llvm_type}, {address}, !invariant.load !{{}}")

    def choice(self, test: ast.expr, if_true: ast.expr, if_false: ast.expr) -> Value:
        """Only the side that is chosen is worked out. The first side sets the kind of the result."""
        result = ast.Name(f"choice.{self.name()}")
        self.statement(ast.If(test, [ast.Assign([result], if_true)], [ast.Assign([result], if_false)]))
        return self.value(result)

    def call(self, function: Any, arguments: list[Operand]) -> Value:
        values = [one for one in arguments if isinstance(one, Value)]
        if function in (min, max):
            first, second = values
            return self.select(self.compare("Lt" if function is min else "Gt", second, first), second, first)
        if function is int:
            is_real = values[0].kind == FLOAT
            return self.emit(INT, f"fptosi {values[0]} to i64") if is_real else self.convert(values[0], INT)
        if function is np.where:
            return self.select(*values)
        if function is lanes.spread:
            return self.convert(values[0], VECTOR)
        if function is lanes.rotated:
            return self.shuffle(values[0], np.roll(range(lanes.LANES), -int(values[1].text)).tolist())
        if function in _INTRINSICS or function in _LIBRARY:
            return self.external(function, values)
        if not isinstance(function, FunctionType):
            raise TypeError(f"cannot call {function!r}")
        callee = self.module.function(function, arguments)
        instruction = f"call {callee.kind} {callee.text}({', '.join(map(str, values))})"
        if callee.kind != "void":
            return self.emit(callee.kind, instruction)
        self.lines.append(instruction)
        return callee

    def external(self, function: Any, values: list[Value]) -> Value:
        kind, symbol, promise = FLOAT, f"@{function.__name__}", "nobuiltin nounwind"
        if function in _INTRINSICS:
            kind, promise = widest(*values, constant(0.0)), ""
            symbol = f"@llvm.{_INTRINSICS[function]}.{f'v{lanes.LANES}f64' if kind == VECTOR else 'f64'}"
        self.module.parts[symbol] = f"declare {kind} {symbol}({', '.join([kind] * len(values))}) {promise}"
        return self.emit(
            kind, f"call {kind} {symbol}({', '.join(str(self.convert(v, kind)) for v in values)})"
        )


def translate(function: Callable[..., Any], name: str) -> str:
    """The function, under this name, and all that it calls. Its annotations give the kinds of its
    arguments.
    """
    module, node = _Module(), _definitions(inspect.getfile(function))[function.__name__]
    hints = [ast.unparse(parameter.annotation or ast.Constant(None)) for parameter in node.args.args]
    module.function(function, [Value(_KINDS.get(hint, hint), "") for hint in hints], name)
    return "\n".join(module.parts.values())
