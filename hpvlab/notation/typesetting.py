"""Set formulas in a model's symbols, with as few brackets as keep their meaning."""

from __future__ import annotations

from functools import cached_property

import ode
from ode.model import (
    COMPARISONS,
    Accented,
    Letters,
    Row,
    Scripted,
    Symbols,
    Typeset,
    structure_of,
    upright,
    with_commas,
    with_indices,
    with_superscript,
)

from .formulas import Among, Formula, Index, Name, Operation, Role, Sum, signed_terms
from .layout import Applied, Bracketed, Gap, Math, Power, Quotient, Root, Sign, Summation, run

_RELATIONS = {"<=": "≤", ">=": "≥", "==": "=", "!=": "≠"}
_FUNCTIONS = {"log": "ln"}
# Outside this range a number is written with a power of ten.
_SMALLEST_PLAIN, _LARGEST_PLAIN = 1e-4, 1e12


def number(value: float, digits: int | None = None) -> Math:
    """With all the digits that give the value back exactly, or with so many significant ones."""
    if value < 0:
        return run(Sign("−"), number(-value, digits))
    rounded = float(f"{value:.{digits}g}" if digits else value) + 0.0
    if rounded == 0 or _SMALLEST_PLAIN <= rounded < _LARGEST_PLAIN:
        return Letters(repr(rounded).removesuffix(".0"))
    texts = (f"{rounded:.{decimals}e}" for decimals in range(17))
    mantissa, _, exponent = next(text for text in texts if float(text) == rounded).partition("e")
    return run(Letters(mantissa), Sign("×"), Power(Letters("10"), number(int(exponent))))


def _is_operation(formula: Formula, *ops: str) -> bool:
    return isinstance(formula, Operation) and formula.op in ops


def is_signed(formula: Formula) -> bool:
    """Whether it needs brackets as a factor."""
    return _is_operation(formula, "+", "-", "neg") or (isinstance(formula, float) and formula < 0)


def _factors(formula: Formula) -> list[Formula]:
    if isinstance(formula, Operation) and formula.op == "*":
        return [factor for arg in formula.args for factor in _factors(arg)]
    return [formula]


def _begins_with_number(formula: Formula) -> bool:
    if isinstance(formula, Operation) and formula.op == "^":
        return isinstance(formula.args[0], float)
    return isinstance(formula, float)


def _begins_with_time(formula: Formula) -> bool:
    """After a name, such a bracket would read as the time at which a function is taken."""
    first = next((term for adds, term in signed_terms(formula) if adds), None)
    return is_signed(formula) and isinstance(first, Name) and first.name == "t"


def _is_word(math: Math) -> bool:
    if isinstance(math, Scripted | Accented | Power):
        return _is_word(math.base)
    return isinstance(math, Row | Applied) or (isinstance(math, Letters) and math.font == "upright")


class Typesetter:
    """What the equations add to a model's names gets a letter that the model does not use."""

    def __init__(self, model: ode.Model) -> None:
        self.model, self.symbols = model, Symbols(model)
        layout = structure_of(model)
        self.axes = layout.axes if layout else {}
        self.letters = {
            axis: self.symbols.unused(f"{axis[0].lower()}ijklmnpqruvwxyz", axis) for axis in self.axes
        }

    @cached_property
    def _added(self) -> dict[Role, Typeset]:
        return {
            Role.CONTACTS: self.symbols.unused("κχξ", "contacts"),
            Role.HAZARD: self.symbols.unused("hηζ", "hazard"),
            Role.AGEING: self.symbols.unused("gυ", "ageing"),
            Role.OTHER_TYPES: self.symbols.unused("mℓψ", "other"),
            Role.ABBREVIATION: self.symbols.unused("kKqQzZ", "term"),
        }

    def index(self, index: Index) -> Typeset:
        if index.levels:
            return upright(self._levels(index))
        letter = self.letters[index.axis]
        if index.primes:
            letter = with_superscript(letter, Letters("′" * index.primes))
        return Row((letter, Letters("-"), Letters("1"))) if index.shift else letter

    def _is_run_of_bands(self, axis: str, levels: tuple[str, ...]) -> bool:
        every = self.axes[axis].levels
        are_bands = bool(self.axes[axis].bands) and levels[0] in every
        return are_bands and every[every.index(levels[0]) :][: len(levels)] == levels

    def _levels(self, index: Index) -> str:
        if len(index.levels) > 2 and self._is_run_of_bands(index.axis, index.levels):
            return f"{index.levels[0]} to {index.levels[-1]}"
        return " or ".join(index.levels)

    def name(self, name: Name) -> Typeset:
        match name.role:
            case Role.GIVEN:
                symbol = self.symbols[name.name]
            case Role.TIME:
                symbol = Letters("t")
            case Role.PARTNERED:
                symbol = Accented(self.symbols[name.name], "tilde")
            case Role.HAZARD:
                symbol = with_superscript(self._added[name.role], upright(name.name))
            case Role.ABBREVIATION:
                symbol = with_indices(self._added[name.role], [Letters(name.name)])
            case _:
                symbol = self._added[name.role]
        return with_indices(symbol, [self.index(index) for index in name.indices])

    def condition(self, among: Among) -> Math:
        index, levels = self.index(among.index), among.levels
        every = self.axes[among.index.axis].levels
        others = [level for level in every if level not in levels]
        if len(levels) == 1:
            return run(index, Sign("="), upright(levels[0]))
        if len(others) == 1:
            return run(index, Sign("≠"), upright(others[0]))
        if not self._is_run_of_bands(among.index.axis, levels):
            return run(index, Sign("∈"), Bracketed(with_commas([upright(level) for level in levels]), "{}"))
        if levels[-1] == every[-1]:
            return run(index, Sign("≥"), upright(levels[0]))
        return run(upright(levels[0]), Sign("≤"), index, Sign("≤"), upright(levels[-1]))

    def _summation(self, formula: Sum) -> Math:
        below: list[Math] = []
        for among in formula.over:
            is_whole = among.levels == self.axes[among.index.axis].levels
            below += [Letters(","), self.index(among.index) if is_whole else self.condition(among)]
        return Summation(run(*below[1:]), self.factor(formula.body))

    def factor(self, formula: Formula) -> Math:
        """In brackets if it is a sum or has a sign."""
        return Bracketed(self(formula)) if is_signed(formula) else self(formula)

    def _product(self, formula: Formula) -> Math:
        factors, parts = _factors(formula), list[Math]()
        for k, factor in enumerate(factors):
            math = self.factor(factor)
            if isinstance(factor, Sum) and k < len(factors) - 1:
                math = Bracketed(math)
            # A number before a fraction would read as a mixed number.
            is_mixed = k > 0 and isinstance(factors[k - 1], float) and isinstance(math, Quotient)
            if k > 0 and (_begins_with_number(factor) or _begins_with_time(factor) or is_mixed):
                parts.append(Sign("⋅"))
            elif k > 0:
                parts.append(Gap(_is_word(parts[-1]) or _is_word(math)))
            parts.append(math)
        return run(*parts)

    def terms(self, formula: Formula) -> list[Math]:
        """The terms of a sum, each with its sign. A line may break between them."""
        found: list[Math] = []
        terms = signed_terms(formula)
        if not terms[0][0]:
            # A paper writes 1 - p, and not -p + 1.
            terms.sort(key=lambda term: not term[0])
        for adds, term in terms:
            if isinstance(term, float) and term < 0:
                adds, term = not adds, -term
            math = self.factor(term)
            found.append(math if adds and not found else run(Sign("+" if adds else "−"), math))
        return found

    def _power(self, base: Formula, exponent: Formula) -> Math:
        math = self(base)
        is_bare = isinstance(math, Letters | Accented | Bracketed | Scripted)
        if not is_bare or (isinstance(math, Scripted) and math.above):
            math = Bracketed(math)
        return Power(math, self(exponent))

    def _operation(self, formula: Operation) -> Math:
        op, args = formula.op, formula.args
        if is_signed(formula):
            return run(*self.terms(formula))
        if op == "*":
            return self._product(formula)
        if op == "/":
            return Quotient(self(args[0]), self(args[1]))
        if op == "^":
            return self._power(*args)
        if op == "sqrt":
            return Root(self(args[0]))
        if op in COMPARISONS:
            return Bracketed(run(self(args[0]), Sign(_RELATIONS.get(op, op)), self(args[1])), "[]")
        arguments = [part for arg in args for part in (Letters(","), self(arg))]
        return Applied(_FUNCTIONS.get(op, op), Bracketed(run(*arguments[1:])))

    def __call__(self, formula: Formula) -> Math:
        if isinstance(formula, Name):
            return self.name(formula)
        if isinstance(formula, Among):
            return Bracketed(self.condition(formula), "[]")
        if isinstance(formula, Sum):
            return self._summation(formula)
        if isinstance(formula, Operation):
            return self._operation(formula)
        return number(formula)
