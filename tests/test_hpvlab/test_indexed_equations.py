"""Equations with indices for strata, worked out term by term, against the ODE that the engines solve."""

import operator
from itertools import product

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from models import case
from random_strata import random_model
from test_notation import TEMPLATES

import ode
from hpvlab.notation.equations import LINE_WIDTH, Notation
from hpvlab.notation.formulas import Among, Name, Operation, Role, Sum
from hpvlab.notation.latex import latex
from hpvlab.notation.layout import width
from ode.dynamics import system_of, vector
from ode.model import FUNCTIONS, TOTAL, constant, evaluate, units_a_year

OPERATIONS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "^": operator.pow, "neg": operator.neg}
OPERATIONS |= {"/": lambda a, b: a and a / b, ">": operator.gt, "<": operator.lt, **FUNCTIONS}


class Reader:
    """Reads an equation as its report says to. `at` gives the level of each (stratum, primes)."""

    def __init__(self, model):
        self.model, self.notation = model, Notation(model)
        self.layout, self.scope = self.notation.indexer.layout, self.notation.indexer.scope
        self.counts = dict(zip(model.names, model.initial))
        self.defined = {(name.name, name.role): (name, f) for name, f in self.notation.definitions.items()}

    def levels(self, index, at):
        if index.levels:
            return index.levels
        every = self.layout.axes[index.axis].levels
        place = every.index(at[index.axis, index.primes]) + index.shift
        assert place >= 0
        return (every[place],)

    def count(self, name, at):
        kinds = [name.name] if name.name in self.layout.kinds else self.layout.kinds
        kinds = set(kinds) - (self.scope.unpartnered if name.role is Role.PARTNERED else set())
        return sum(
            self.counts[cell.name]
            for cell in self.layout.cells.values()
            if cell.kind in kinds and all(cell.levels[i.axis] in self.levels(i, at) for i in name.indices)
        )

    def name(self, name, at):
        if name.role is Role.TIME:
            return self.model.start_time
        if name.name in (*self.layout.kinds, self.model.total):
            return self.count(name, at)
        levels = [self.levels(index, at)[0] for index in name.indices]
        if name.role is Role.AGEING:
            axis = self.layout.axes[name.name]
            low, high = axis.bands[axis.levels.index(levels[0])]
            return 1 / (high - low) / units_a_year(self.model)
        if name.role is Role.CONTACTS:
            pairs, count = [(i.axis, v) for i, v in zip(name.indices, levels)], len(self.layout.personal)
            expr = self.scope.read(self.scope.lowered("contacts"), dict(pairs[:-count]), dict(pairs[-count:]))
            return float(evaluate(expr, self.counts | self.model.values | {TOTAL: self.model.initial.sum()}))
        if name.name in self.model.definitions:
            left, formula = self.defined[name.name, name.role]
            return self.value(formula, {(index.axis, 0): v for index, v in zip(left.indices, levels)})
        return self.model.values[f"{name.name}[{','.join(levels)}]" if levels else name.name]

    def value(self, formula, at):
        match formula:
            case Name():
                return self.name(formula, at)
            case Among(index, levels):
                return float(self.levels(index, at)[0] in levels)
            case Sum(over, body):
                keys = [(among.index.axis, among.index.primes) for among in over]
                every = product(*(among.levels for among in over))
                return sum(self.value(body, at | dict(zip(keys, some))) for some in every)
            case Operation(op, args):
                first = self.value(args[0], at)
                if op == "*" and first == 0:
                    return 0.0
                return float(OPERATIONS[op](first, *(self.value(arg, at) for arg in args[1:])))
        return formula

    def derivatives(self):
        return [
            self.value(right, {(axis, 0): level for axis, level in cell.levels.items()})
            for left, right in self.notation.derivatives.items()
            for cell in self.layout.cells_of[left.name]
        ]


def assert_equations_hold(document):
    """A wait's hazard depends on hidden stages, so each wait becomes a rate here."""
    for transition in document["transitions"]:
        if wait := transition.pop("wait", None):
            transition["rate"] = f"1 / ({wait['mean']})"
    model = constant(ode.load_model(document))
    model = model.with_initial(np.random.default_rng(1).uniform(10, 100, len(model.names)))
    expected = system_of(model).drift(model.initial, vector(model))
    assert Reader(model).derivatives() == pytest.approx(expected, rel=1e-9, abs=1e-9)


@settings(max_examples=10, phases=[Phase.generate])
@given(seed=st.integers(0, 2**32))
def test_the_equations_of_a_random_stratified_model_are_its_ode(seed):
    assert_equations_hold(random_model(seed).document)


@pytest.mark.parametrize("seed", [1, 4, 30, 32, 38, 109, 242])
def test_the_equations_hold_for_every_feature_of_strata(seed):
    assert_equations_hold(random_model(seed).document)


@pytest.mark.parametrize(
    "source", ["abdulrahman", *sorted(TEMPLATES.glob("*.toml")), case("strata/dead-partners")]
)
def test_the_equations_of_a_file_are_its_ode(source):
    assert_equations_hold(ode.load_model(source).to_document())


def test_a_general_reaction_is_written_with_its_steps_and_its_share():
    reaction = {"reactants": {"A": 2}, "products": {"B": 0.5}, "rate": "k * A"}
    document = {"format": 3, "strata": {"sex": ["f", "m"]}, "compartments": {"A": 50, "B": 0}}
    assert_equations_hold(document | {"parameters": {"k": 0.3}, "transitions": [reaction]})


def written(source):
    equations = Notation(ode.load_model(source)).equations()
    return [f"{latex(left)} = {' '.join(map(latex, lines))}" for left, lines in equations]


def test_a_sign_stands_before_its_term_and_a_positive_term_comes_first():
    notation = Notation(ode.load_model("gurmu"))
    assert latex(notation.inline("(-beta * mu + 1) / (-mu)^2")) == r"\frac{1 - \beta \mu}{(- \mu)^{2}}"


def test_equations_read_as_a_paper_prints_them():
    assert written("gurmu")[1] == r"\frac{d I_u}{dt} = \lambda S - (\alpha + \epsilon + \delta + \mu) I_u"
    infected = written(TEMPLATES / "two-sex.toml")[1]
    assert infected.endswith(r"- [s = \mathrm{f}] \sigma I_{s,r} - (\gamma + \mu) I_{s,r}")
    assert r"+ [a \ne \mathrm{10\text{-}14}] g_{a-1} V_{s,a-1}" in written(TEMPLATES / "age.toml")[2]


@pytest.mark.study
def test_a_large_model_has_one_equation_for_each_compartment_and_every_line_fits():
    notation = Notation(ode.load_model("hpv"))
    assert len(notation.derivatives) == 6
    assert max(width(line) for _, lines in notation.equations() for line in lines) < LINE_WIDTH + 2
