"""Random models of several groups, each with its answers worked out apart from hpvlab."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp

import ode

STAGES = "SVEIR"


@dataclass
class Known:
    """Arrays run over the groups. `births` is "closed", "constant" or "balanced" for each."""

    births: list[str]
    by_frequency: bool
    sink: str
    start: np.ndarray
    contact: np.ndarray
    rates: dict[str, np.ndarray]

    @property
    def names(self):
        return [f"{stage}{g}" for g in range(len(self.start)) for stage in STAGES]

    def document(self, start=None):
        start, count = self.start if start is None else start, len(self.start)
        values = {f"{name}{g}": float(v[g]) for name, v in self.rates.items() for g in range(count)}
        steps = []

        def step(source, target, rate, **more):
            steps.append({k: v for k, v in {"from": source, "to": target, "rate": rate}.items() if v} | more)

        dead = "D" if self.sink == "dead" else None
        for g in range(count):
            s, v, e, i, r = (f"{stage}{g}" for stage in STAGES)
            partners = [h for h in range(count) if self.contact[g, h]]
            values |= {f"b{g}_{h}": float(self.contact[g, h]) for h in partners}
            force = " + ".join(f"b{g}_{h} * I{h}" + f" / N{h}" * self.by_frequency for h in partners)
            step(s, e, force, infection=True)
            step(v, e, f"leak{g} * ({force})", infection=True)
            for source, target, rate in (
                (s, v, "vaccinate"),
                (v, s, "wane"),
                (e, i, "onset"),
                (i, r, "clear"),
            ):
                step(source, target, f"{rate}{g}")
            step(r, s, f"relapse{g}")
            if self.births[g] != "closed":
                step([s, v, e, i, r], dead, f"mu{g}")
                step(i, dead, f"kill{g}")
                step(None, s, f"Pi{g}" if self.births[g] == "constant" else f"mu{g} * N{g} + kill{g} * {i}")
            if self.sink == "counter":
                step(None, "D", f"onset{g} * {e}")
        compartments = {
            name: {"initial": float(x), "infected": name[0] in "EI"}
            for name, x in zip(self.names, start.ravel())
        }
        return {
            "format": 1,
            "compartments": compartments | ({"D": 7.0} if self.sink else {}),
            "parameters": values,
            "definitions": {f"N{g}": " + ".join(f"{stage}{g}" for stage in STAGES) for g in range(count)},
            "transitions": steps,
        }

    def disease_free(self):
        r, state = self.rates, np.zeros_like(self.start)
        constant = np.array(self.births) == "constant"
        size = np.where(constant, r["Pi"] / np.where(constant, r["mu"], 1), self.start.sum(axis=1))
        state[:, 1] = size * r["vaccinate"] / (r["vaccinate"] + r["wane"] + r["mu"])
        state[:, 0] = size - state[:, 1]
        return state

    def r0(self):
        """An entry of the matrix: the cases in one group that a new case in another will cause."""
        r, state = self.rates, self.disease_free()
        infectious_time = r["onset"] / (r["onset"] + r["mu"]) / (r["clear"] + r["mu"] + r["kill"])
        per_case = self.contact / state.sum(axis=1) if self.by_frequency else self.contact
        matrix = (state[:, 0] + r["leak"] * state[:, 1])[:, None] * per_case * infectious_time
        return np.abs(np.linalg.eigvals(matrix)).max()

    def drift(self, _, y):
        r, x = self.rates, y.reshape(self.start.shape)
        (s, v, e, i, recovered), size = x.T, x.sum(axis=1)
        force = self.contact @ (i / size if self.by_frequency else i)
        born = np.where(np.array(self.births) == "constant", r["Pi"], r["mu"] * size + r["kill"] * i)
        change = [
            born - (force + r["vaccinate"]) * s + r["wane"] * v + r["relapse"] * recovered,
            r["vaccinate"] * s - (r["wane"] + r["leak"] * force) * v,
            force * (s + r["leak"] * v) - r["onset"] * e,
            r["onset"] * e - (r["clear"] + r["kill"]) * i,
            r["clear"] * i - r["relapse"] * recovered,
        ]
        return (np.transpose(change) - r["mu"][:, None] * x).ravel()

    def long_run(self):
        """Above the threshold, infection in a trough is not at rest, however little it changes."""
        y, persists = self.start.ravel(), self.r0() > 1
        for span in (2e3, 2e4, 2e5):
            y = solve_ivp(self.drift, (0, span), y, "LSODA", rtol=1e-10, atol=1e-14).y[:, -1]
            change = np.abs(self.drift(0, y)).reshape(self.start.shape)
            resting = (change / self.start.sum(axis=1, keepdims=True)).max() < 1e-11
            if resting and not (persists and change[:, 3].sum() > 1e-7 * y[3::5].sum()):
                break
            # The solver cannot follow less than this, and where the ODE ends does not depend on it.
            y[3::5] = np.maximum(y[3::5], 1e-9 * persists)
        return y.reshape(self.start.shape)


def random_model(seed):
    generator = np.random.default_rng(seed)
    count = int(generator.integers(1, 6))

    def between(low, high, shape=count):
        return np.exp(generator.uniform(np.log(low), np.log(high), shape))

    kinds = ["closed", "constant", "balanced"]
    births = (
        list(generator.choice(kinds, count))
        if generator.random() < 0.4
        else [generator.choice(kinds)] * count
    )
    mortal, sizes = np.array(births) != "closed", between(30, 1e6)
    rates = {
        "mu": between(0.01, 0.2) * mortal,
        "kill": between(0.005, 0.1) * mortal * (generator.random() < 0.5),
        "vaccinate": between(0.02, 0.5) * (generator.random() < 0.6),
        "wane": between(0.05, 0.5),
        "leak": generator.uniform(0, 1, count) * (generator.random() < 0.7),
        "onset": between(0.5, 10),
        "clear": between(0.3, 3),
        "relapse": between(0.1, 3),
    }
    rates["Pi"] = rates["mu"] * sizes * between(0.3, 3)
    # A ring, so that infection reaches every group, and further contacts at random.
    links = np.roll(np.eye(count), 1, axis=1) + (generator.random((count, count)) < 0.5) > 0
    by_frequency = bool(generator.random() < 0.5)
    contact = links * between(0.2, 5, (count, count)) / (1 if by_frequency else sizes)
    start = sizes[:, None] * generator.dirichlet(np.full(5, generator.choice([0.3, 1, 5])), count)
    known = Known(births, by_frequency, generator.choice(["", "dead", "counter"]), start, contact, rates)
    known.contact = contact * between(0.3, 6, ()) / known.r0()
    return known


def faults(known, own_checks=True):
    """What hpvlab gets wrong about this model. It raises InputError where it declines to answer."""
    model, sizes = ode.load_model(known.document()), known.disease_free().sum(axis=1, keepdims=True)

    def matches(state, expected, tolerance):
        found = np.reshape([state[name] for name in known.names], expected.shape)
        return (np.abs(found - expected) <= tolerance * sizes).all()

    healthy = known.start * [1, 1, 0, 0, 1]
    healthy[:, 0] += known.start[:, 2:4].sum(axis=1)
    stable = [state.state for state in ode.endemic_states(model, starts=8) if state.stable]
    stable += [ode.disease_free(model)] * bool(ode.r0(model) < 1)
    end = known.long_run()
    checks = {
        "groups": len([group for group in ode.groups(model) if group != ("D",)]) == len(sizes),
        "R0": np.isclose(ode.r0(model), known.r0(), rtol=1e-8),
        "R0 with nobody infected": np.isclose(
            ode.r0(ode.load_model(known.document(healthy))), known.r0(), rtol=1e-8
        ),
        "disease-free state": matches(ode.disease_free(model), known.disease_free(), 1e-9),
        "stable state": any(matches(state, end, 1e-6) for state in stable),
        "own checks": not own_checks or all(check.status != "fail" for check in ode.verify(model)),
    }
    return [name for name, right in checks.items() if not right]
