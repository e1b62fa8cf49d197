"""Typed values, and the LLVM instructions that work on them, as text. `translation.py` drives this."""

import struct
from typing import NamedTuple

import numpy as np

from .lanes import LANES

BOOL, INT, FLOAT = "i1", "i64", "double"
MASK, VECTOR = f"<{LANES} x i1>", f"<{LANES} x double>"
# For each kind of array in `tables.py`, the type of its items.
ITEMS = {"Reals": FLOAT, "Indices": "i32", "LaneArray": VECTOR}
# A number can be converted to any later kind.
_WIDENING = (BOOL, INT, FLOAT, VECTOR)
# For each of Python's operators, the instruction for whole numbers and that for real ones. The whole numbers
# in a division must not be negative, since LLVM rounds toward zero and Python downward.
_ARITHMETIC = {
    "Add": ("add nsw", "fadd"),
    "Sub": ("sub nsw", "fsub"),
    "Mult": ("mul nsw", "fmul"),
    "Div": (None, "fdiv"),
    "FloorDiv": ("udiv", None),
    "Mod": ("urem", None),
    "BitAnd": ("and", None),
    "BitOr": ("or", None),
    "LShift": ("shl", None),
}
_COMPARISONS = {
    "Lt": ("slt", "olt"),
    "LtE": ("sle", "ole"),
    "Gt": ("sgt", "ogt"),
    "GtE": ("sge", "oge"),
    "Eq": ("eq", "oeq"),
    "NotEq": ("ne", "une"),
}


class Value(NamedTuple):
    """`kind` is an LLVM type, or the name of a kind of array or of a named tuple. Those are pointers."""

    kind: str
    text: str

    @property
    def llvm_type(self) -> str:
        return self.kind if self.kind in (*_WIDENING, MASK, "i32") else "ptr"

    def __str__(self) -> str:
        return f"{self.llvm_type} {self.text}"


def constant(number: object) -> Value:
    if isinstance(number, bool):
        return Value(BOOL, str(number).lower())
    if isinstance(number, int):
        return Value(INT, str(number))
    if isinstance(number, float):
        return Value(FLOAT, "0x" + struct.pack(">d", number).hex())
    if isinstance(number, np.ndarray) and number.shape == (LANES,):
        lanes = [constant(lane) for lane in number.tolist()]
        return Value(f"<{LANES} x {lanes[0].kind}>", f"<{', '.join(map(str, lanes))}>")
    raise TypeError(f"{number!r} is not a number")


def widest(*values: Value) -> str:
    return max((value.kind for value in values), key=_WIDENING.index)


class Instructions:
    """The body of one function."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self._names = 0

    def name(self) -> str:
        self._names += 1
        return f"n{self._names}"

    def emit(self, kind: str, instruction: str) -> Value:
        self.lines.append(f"%{(name := self.name())} = {instruction}")
        return Value(kind, f"%{name}")

    def begin(self, label: str) -> None:
        self.lines.append(f"{label}:")

    def leave(self, instruction: str, following: str | None = None) -> None:
        """End a block. Whatever comes next goes into the block `following`, or is never reached."""
        self.lines.append(instruction)
        self.begin(following or self.name())

    def jump(self, label: str, following: str | None = None) -> None:
        self.leave(f"br label %{label}", following)

    def branch(self, condition: Value, if_true: str, if_false: str) -> None:
        """What comes next goes into the block `if_true`."""
        self.leave(f"br {self.truth(condition)}, label %{if_true}, label %{if_false}", if_true)

    def truth(self, value: Value) -> Value:
        return value if value.kind in (BOOL, MASK) else self.compare("NotEq", value, constant(0))

    def convert(self, value: Value, kind: str) -> Value:
        """Only where nothing is lost."""
        if value.kind == kind:
            return value
        if value.kind == BOOL and kind in _WIDENING:
            return self.convert(self.emit(INT, f"zext {value} to i64"), kind)
        if value.kind == INT and kind in (FLOAT, VECTOR):
            return self.convert(self.emit(FLOAT, f"sitofp {value} to double"), kind)
        if value.kind == FLOAT and kind == VECTOR:
            first = self.emit(VECTOR, f"insertelement {VECTOR} poison, {value}, i64 0")
            return self.shuffle(first, [0] * LANES)
        raise TypeError(f"{value.kind} cannot serve as {kind}")

    def shuffle(self, lanes: Value, order: list[int]) -> Value:
        places = ", ".join(f"i32 {place}" for place in order)
        return self.emit(VECTOR, f"shufflevector {lanes}, {VECTOR} poison, <{LANES} x i32> <{places}>")

    def arithmetic(self, operator: str, left: Value, right: Value) -> Value:
        whole, real = _ARITHMETIC[operator]
        kind = widest(left, right, constant(0 if whole else 0.0))
        instruction = whole if kind == INT else real
        if instruction is None:
            raise TypeError(f"{operator} needs whole numbers")
        return self.emit(kind, f"{instruction} {self.convert(left, kind)}, {self.convert(right, kind).text}")

    def compare(self, operator: str, left: Value, right: Value) -> Value:
        whole, real = _COMPARISONS[operator]
        kind = widest(left, right, constant(0))
        operands = f"{self.convert(left, kind)}, {self.convert(right, kind).text}"
        instruction = f"icmp {whole}" if kind == INT else f"fcmp {real}"
        return self.emit(MASK if kind == VECTOR else BOOL, f"{instruction} {operands}")

    def select(self, condition: Value, if_true: Value, if_false: Value) -> Value:
        kind = VECTOR if condition.kind == MASK else widest(if_true, if_false)
        choices = f"{self.convert(if_true, kind)}, {self.convert(if_false, kind)}"
        return self.emit(kind, f"select {self.truth(condition)}, {choices}")

    def _address(self, array: Value, index: Value) -> Value:
        item = ITEMS[array.kind]
        return self.emit("ptr", f"getelementptr inbounds {item}, {array}, {self.convert(index, INT)}")

    def load(self, array: Value, index: Value) -> Value:
        """An item of an array, or one lane. An index from an array is counted in 64 bits, as any other."""
        if array.kind == VECTOR:
            return self.emit(FLOAT, f"extractelement {array}, {self.convert(index, INT)}")
        item = ITEMS[array.kind]
        value = self.emit(item, f"load {item}, {self._address(array, index)}, align 4")
        return self.emit(INT, f"sext {value} to i64") if item == "i32" else value

    def store(self, array: Value, index: Value, value: Value) -> None:
        stored = self.convert(value, ITEMS[array.kind])
        self.lines.append(f"store {stored}, {self._address(array, index)}, align 4")
