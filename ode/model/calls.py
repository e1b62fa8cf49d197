"""The nodes of an expression, and the ways to go through them.

A large model has hundreds of thousands of nodes, so these few functions set the time that it takes to load.
"""

from __future__ import annotations

import threading
import weakref
from collections.abc import Callable, Collection, Iterable
from typing import Any, TypeVar

# The table of calls is not cleared of dead ones while it is smaller than this.
_SMALL_TABLE = 50_000


class Call:
    """An operation on arguments. Equal calls are one object, so a large model shares its sums."""

    __slots__ = ("__weakref__", "args", "op")
    op: str
    args: tuple[Expr, ...]

    def __new__(cls, op: str, args: tuple[Expr, ...]) -> Call:
        key = op, args
        with _lock:
            known = _calls.get(key)
            if known is not None and (call := known()) is not None:
                return call
            call = object.__new__(cls)
            call.op, call.args = key
            _calls[key] = weakref.ref(call)
            if len(_calls) > _room:
                _forget_dead_calls()
        return call

    def __reduce__(self) -> tuple[Any, ...]:
        return Call, (self.op, self.args)

    def __repr__(self) -> str:
        return f"Call({self.op!r}, {self.args!r})"


Expr = float | str | Call
Found = TypeVar("Found")
# A `WeakValueDictionary` would double the cost of making a call. This table is cleared when it has doubled.
_calls: dict[tuple[str, tuple[Expr, ...]], weakref.ref[Call]] = {}
_room = _SMALL_TABLE
_lock = threading.RLock()


def _forget_dead_calls() -> None:
    """A key keeps its arguments alive, and is later in the table than they are. So the last go first."""
    global _room
    keys = list(_calls)
    while keys:
        key = keys.pop()
        if _calls[key]() is None:
            del _calls[key]
    _room = max(2 * len(_calls), _SMALL_TABLE)


def folding(
    leaf: Callable[[Expr], Found], join: Callable[[Call, list[Found]], Found]
) -> Callable[[Expr], Found]:
    """A function of expressions, built up from their leaves. It visits a shared part once, ever."""
    done: dict[Expr, Found] = {}

    def visit(node: Expr) -> Found:
        if not isinstance(node, Call):
            return leaf(node)
        if node in done:
            return done[node]
        args = node.args
        parts = [visit(args[0]), visit(args[1])] if len(args) == 2 else [visit(arg) for arg in args]
        found = done[node] = join(node, parts)
        return found

    return visit


def calls_in(exprs: Iterable[Expr]) -> list[Call]:
    """Each distinct operation, after those that it uses."""
    found: dict[Call, None] = {}

    def visit(parts: Iterable[Expr]) -> None:
        for part in parts:
            if part not in found and isinstance(part, Call):
                visit(part.args)
                found[part] = None

    visit(exprs)
    return list(found)


def using(names: Collection[str]) -> Callable[[Expr], bool]:
    """Tells whether an expression holds any of these names."""
    known: dict[Expr, bool] = dict.fromkeys(names, True)

    def uses(node: Expr) -> bool:
        found = known.get(node)
        if found is None:
            found = False
            for arg in node.args if isinstance(node, Call) else ():
                if uses(arg):
                    found = True
                    break
            known[node] = found
        return found

    return uses
