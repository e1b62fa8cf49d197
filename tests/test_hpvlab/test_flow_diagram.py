"""The flow diagram, read as a reader would: by where its arrows begin and end."""

import numpy as np
import pytest
from gallery import TEMPLATES
from hypothesis import given, settings
from hypothesis import strategies as st
from journal import faults, words_of
from matplotlib.patches import FancyArrowPatch, Rectangle
from models import build

import hpvlab
from hpvlab.figures.rates import written
from hpvlab.figures.style import typeset
from hpvlab.notation import symbol_of
from ode.model import Symbols

MODELS = [*hpvlab.builtin_models(), "hpv", *sorted(path.name for path in TEMPLATES.glob("*.toml"))]
# An arrow belongs to a box if it ends within this many inches of it.
NEAR = 0.09


def drawn_flows(model, figure):
    """The ends of each arrow, as the names in the boxes there, or as "" for the outside."""
    axes = figure.axes[0]
    names = {f"${symbol_of(model, name)}$": name for name in model.sums("total").names}
    boxes = {}
    for box in (patch.get_bbox() for patch in axes.patches if isinstance(patch, Rectangle)):
        (inside,) = (text.get_text() for text in axes.texts if box.contains(*text.get_position()))
        boxes[names[inside]] = box
    assert len(boxes) == len(names)

    def at(point):
        return next((name for name, box in boxes.items() if box.padded(NEAR).contains(*point)), "")

    found = set()
    for arrow in axes.patches:
        # The grey arrows say who infects whom, and are no flows.
        if isinstance(arrow, FancyArrowPatch) and arrow.get_edgecolor()[:3] != (0x77 / 255,) * 3:
            points = arrow._path_original.vertices
            assert np.ptp(points, axis=0).max() > 0.15
            assert all(axes.viewLim.contains(*point) for point in points)
            assert not any(box.contains(*point) for box in boxes.values() for point in points)
            found.add((at(points[0]), at(points[-1])))
    return found


def flows_in_file(document):
    def whole(names):
        return [name.partition("[")[0] for name in ([names] if isinstance(names, str) else names)]

    moves = [*document["transitions"], *document.get("campaigns", [])]
    found = set()
    for move in moves:
        for source in whole(move.get("from", "")):
            # A move with `into` and no `to` changes only a level.
            found |= {(source, target) for target in whole(move.get("to", source if "into" in move else ""))}
    return found


@pytest.mark.parametrize("name", MODELS)
def test_every_flow_has_an_arrow(name):
    model = hpvlab.load_model(TEMPLATES / name if name.endswith(".toml") else name)
    if "catch_up" in model.scenarios and name != "hpv":
        model = model.with_scenario("catch_up")
    figure = hpvlab.figures.flow_diagram(model)
    assert drawn_flows(model, figure) == flows_in_file(model.to_document())
    assert faults(figure) == []
    if name == "hpv":
        notes = " ".join(words_of(figure))
        assert (
            r"Infectious: $I$, $\mathrm{CIN2}$, $\mathrm{CIN3}$" in notes
            and "I only in 15-19 to 85+" in notes
        )


def test_the_rates_stand_beside_their_arrows():
    """Those of Gurmu and Koya's Figure 1, in which cancer adds to the natural death rate."""
    axes = hpvlab.load_model("gurmu").plot()
    texts = [text.get_text() for text in axes.texts]
    rates = [
        r"\Pi",
        r"\lambda",
        r"\alpha",
        r"\delta",
        r"\epsilon",
        r"\omega",
        r"\phi",
        r"\varphi",
        r"\gamma+ \mu",
    ]
    assert texts.count(r"$\mu$") == 4 and {f"${rate}$" for rate in rates} <= {
        t.replace("varepsilon", "epsilon") for t in texts
    }
    place = {text.get_text(): np.array(text.get_position()) for text in axes.texts}
    for rate, ends in {r"$\alpha$": ("$I_u$", "$I_s$"), r"$\varphi$": ("$R$", "$S$")}.items():
        assert np.linalg.norm(place[rate] - np.mean([place[end] for end in ends], axis=0)) < 0.4


@settings(max_examples=6)
@given(
    st.sets(
        st.tuples(*[st.sampled_from(["", *"ABCDE"])] * 2).filter(lambda ends: ends[0] != ends[1]),
        min_size=1,
        max_size=12,
    )
)
def test_any_small_model_has_all_its_arrows(flows):
    steps = [(f"flow_{a}_{b}", a, b, "k") for a, b in sorted(flows)]
    model = build(dict.fromkeys("ABCDE", 10), {"k": 1}, *steps)
    figure = hpvlab.figures.flow_diagram(model)
    assert drawn_flows(model, figure) == flows and faults(figure) == []


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("a - (b - c)", "a-(b-c)"),
        ("a / (b * c)", "a/(bc)"),
        ("a / b * c", "(a/b)c"),
        ("(a + b) * c", "(a+b)c"),
        ("a * -b", "a(-b)"),
        ("(a * b)^(c + 1)", "{(ab)}^{c+1}"),
        ("(-a)^2", "{(-a)}^{2}"),
        ("2 * 3 * a", r"2{\cdot}3a"),
        ("a / 2e-9", r"a/(2{\times}10^{-9})"),
    ],
)
def test_a_rate_keeps_the_brackets_that_it_needs(text, latex):
    shown = typeset(written(Symbols(hpvlab.load_model("gurmu")), text))
    assert shown.replace(r"\,", "").replace(" ", "") == f"${latex}$"
