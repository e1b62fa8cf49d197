"""Sort the lines of a text into equations, starting counts, values and definitions."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from ...common import InputError, limits, note
from ...model import Expr
from ..cells import read_number, spelt
from .notation import WORD, Vocabulary, file_name, plain

_OF_TIME = r"(?:\(t\))?"
_LEFT = {
    "equation": re.compile(
        rf"\(*d({WORD}){_OF_TIME}\)?/\(?dt\)*|\(*d\)?/\(?dt\)*\(?({WORD}){_OF_TIME}\)?|({WORD})(?:'{_OF_TIME}|\(t\)')"
    ),
    "start": re.compile(rf"({WORD})\(0\)"),
    "value": re.compile(rf"({WORD}){_OF_TIME}"),
}


class Statement(NamedTuple):
    line: int
    kind: str
    name: str
    text: str


class Statements(NamedTuple):
    """`lines` gives each name's line."""

    equations: dict[str, Expr]
    starts: dict[str, Expr]
    values: dict[str, Expr]
    lines: dict[str, int]


@contextmanager
def on_line(number: int, text: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(
            f"line {number}: {error}\n    {text.splitlines()[number - 1].strip()[:160]}"
        ) from None


def _joined(text: str) -> list[tuple[int, str]]:
    """Without comments and equation numbers, and with a long equation's lines joined up."""
    lines: list[tuple[int, str]] = []
    for number, raw in enumerate(text.splitlines(), 1):
        line = plain(re.sub(r"#.*|(?<![\d\\])%(?!\s*([,;.]|$)).*", "", raw).replace("\\%", "%"))
        line = re.sub(r"(\s\s|\t|[,;.]\s)\s*\(\d+(\.\d+)?[a-z]?\)\s*$", "", line).strip()
        line = (
            re.sub(r"^(where|with|and)\s+(?!=)", "", line, flags=re.IGNORECASE)
            .replace(":=", "=")
            .replace("<-", "=")
        )
        line = line.removesuffix("...").strip()
        if lines and line and "=" not in line and (line[0] in "+-*/" or lines[-1][1][-1] in "+-*/(="):
            # A sign that ends one line is often repeated on the next.
            lines[-1] = (
                lines[-1][0],
                f"{lines[-1][1].removesuffix(line[0]) if line[0] in '+-' else lines[-1][1]} {line}",
            )
        elif "=" in line:
            lines.append((number, line))
        elif re.search(r"[+*/^']|\s-|-\s", line) and not re.search(r"[A-Za-z]{3,} [A-Za-z]{2,}", line):
            with on_line(number, text):
                raise InputError("it has no =. If it goes on from the line above, begin it with its + or -.")
        elif line.strip(",;."):
            note(f"line {number} holds no equation, and is not read: {raw.strip()[:60]}")
    return lines


def _statements(number: int, line: str) -> Iterator[Statement]:
    for part in re.split(
        r"(?:[,;]\s*(?:and\s)?|\sand\s)(?=\s*[^\W\d][^\s,;=]*\s*=(?!=))", line.rstrip(",;. ")
    ):
        *lefts, right = re.split(r"(?<![<>=!])=(?!=)", part)
        if not lefts:
            raise InputError("it needs a name, an = and a value.")
        for left in lefts:
            for kind, pattern in _LEFT.items():
                if match := pattern.fullmatch("".join(left.split())):
                    yield Statement(
                        number, kind, file_name(next(filter(None, match.groups()))), right.strip()
                    )
                    break
            else:
                raise InputError("what stands before = must be like dS/dt, S', S(0) or beta.")


def _right_side(statement: Statement, vocabulary: Vocabulary) -> Expr:
    if statement.kind != "equation" and re.fullmatch(
        r"[-+]?[\d.][\d., ]*([eE][-+]?\d+)?\s*%?", statement.text
    ):
        return read_number(statement.text)
    return vocabulary.read(statement.text)


def read_statements(text: str) -> Statements:
    found: dict[tuple[bool, str], Statement] = {}
    for number, line in _joined(text):
        with on_line(number, text):
            if len(line) > limits.EXPRESSION_CHARACTERS:
                raise InputError(
                    f"it has over {limits.EXPRESSION_CHARACTERS:,} characters. Split it with definitions."
                )
            for statement in _statements(number, line):
                earlier = found.setdefault((statement.kind == "start", spelt(statement.name)), statement)
                if (earlier.kind, earlier.text) != (statement.kind, statement.text):
                    raise InputError(
                        f"{statement.name} was already given on line {earlier.line}. Remove one."
                    )
    named = [statement for (is_start, _), statement in found.items() if not is_start]
    vocabulary = Vocabulary(["N", "t", *(statement.name for statement in named)])
    result = Statements({}, {}, {}, {statement.name: statement.line for statement in named})
    for statement in sorted(found.values(), key=lambda statement: statement.kind == "start"):
        with on_line(statement.line, text):
            name = vocabulary.names.get(spelt(statement.name), statement.name)
            if statement.kind == "start" and name not in result.equations:
                raise InputError(f"{name} has no equation, so it has no starting count.")
            table = {"equation": result.equations, "start": result.starts, "value": result.values}
            table[statement.kind][name] = _right_side(statement, vocabulary)
    if not result.equations:
        raise InputError("it holds no equation. Write one like dS/dt = Pi - beta*S*I/N - mu*S.")
    return result
