"""Random expressions and models for the property-based tests."""

from hypothesis import strategies as st

import ode

NAMES = ["S", "E", "I", "beta", "gamma", "lambda", "pi", "Pi", "β", "μ1", "x_2", "exp", "inf", "true", "t"]
labels = st.text(st.characters(codec="utf-8"), max_size=12)


def expressions(names, functions=("exp", "sqrt", "log", "tanh", "sin", "abs")):
    def grow(inner):
        return (
            st.builds("({} {} {})".format, inner, st.sampled_from("+-*/"), inner)
            | st.builds("{}({})".format, st.sampled_from(functions), inner)
            | st.builds("({})^{}".format, inner, st.sampled_from(["2", "3", "0.5", "-1"]))
            | st.builds("-{}".format, inner)
        )

    return st.recursive(st.sampled_from([*names, "2", "0.5"]), grow, max_leaves=7)


@st.composite
def models(draw):
    """Valid models with entries, exits, moves, state-dependent rates and a schedule."""
    names = draw(st.permutations(NAMES))
    size = draw(st.integers(2, 4))
    compartments, parameters = names[:size], names[size : size + 3]
    rate = st.builds(
        lambda form, p, x: form.format(p=p, x=x),
        st.sampled_from(
            [
                "{p}",
                "{p} * {x} / N",
                "{p} / (1 + {x})",
                "{p} * exp(-{x} / 9)",
                "min({p}, {x})",
                "{p} * ({x} > 3)",
            ]
        ),
        st.sampled_from(parameters),
        st.sampled_from(compartments),
    )
    transitions = []
    for _ in range(draw(st.integers(1, 5))):
        source, target = draw(st.permutations([*compartments, None]))[:2]
        ends = {key: value for key, value in (("from", source), ("to", target)) if value}
        transitions.append(ends | {"rate": draw(rate), "label": draw(labels)})
    campaign = {"at": 1.0, "from": compartments[0], "to": compartments[1], "share": draw(st.floats(0, 1))}
    return ode.load_model(
        {
            "format": 1,
            "title": draw(labels),
            "duration": 2,
            "compartments": {
                name: {"initial": draw(st.integers(0, 12)), "label": draw(labels)} for name in compartments
            },
            "parameters": {name: draw(st.floats(0, 2)) for name in parameters},
            "transitions": transitions,
            "campaigns": draw(st.sampled_from([[], [campaign]])),
            "changes": draw(st.sampled_from([[], [{"at": 0.5, "set": {parameters[0]: 1.5}}]])),
            "scenarios": {draw(labels): {"set": {parameters[1]: 0.1}}},
        }
    )
