"""Exact ensembles beside libroadrunner, rebop and GillesPy2's C++ solver, on one core.

Each model's endemic scenario, and a model of 473 transitions: 10,000 women, 50 years, yearly output.
Compilation is not timed, for any of them. Each peer's final mean is checked against ours, so that all are
known to run the same model. For AVX2 only: NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES= python
benchmarks/gillespie.py
"""

import sys
import tempfile
from pathlib import Path

import gillespy2
import numpy as np
import rebop
import roadrunner
from common import AGE_AND_SEX, best_of, describe, one_core

import abm
import ode
from ode.dynamics.system import system_of, vector
from ode.model.algebra import substitute
from ode.model.channels import TOTAL
from ode.model.expressions import Call, evaluate, names_in, render, total_of


def reactions(model):
    """Reactants, products, and either a mass-action constant or a total rate with its constants worked
    out.
    """
    system = system_of(model)
    values = dict(zip(system.parameter_names, vector(model)))
    species = [f"X{index}" for index in range(system.size)]
    names = dict(zip(model.names, species)) | {TOTAL: total_of(species)}

    def folded(expr):
        if names_in(expr) <= values.keys():
            return float(evaluate(expr, values))
        return Call(expr.op, tuple(map(folded, expr.args))) if isinstance(expr, Call) else expr

    for channel in system.channels:
        ends = [[] if end is None else [species[end]] for end in (channel.source, channel.target)]
        rate = folded(channel.rate)
        yield *ends, rate if isinstance(rate, float) else render(substitute(folded(channel.flow), names))


def with_roadrunner(model, finals, count):
    with tempfile.TemporaryDirectory() as folder:
        ode.save_model(model, Path(folder, "model.xml"))
        runner = roadrunner.RoadRunner(str(Path(folder, "model.xml")))
    runner.setIntegrator("gillespie")
    runner.integrator.variable_step_size = False

    def work():
        for _ in range(count):
            runner.reset()
            finals.append(np.array(runner.simulate(0, 50, 51, list(model.names)))[-1])
        return count

    return work


def with_rebop(model, finals, count):
    simulator = rebop.Gillespie()
    for reactants, products, rate in reactions(model):
        simulator.add_reaction(rate, reactants, products)
    start = {f"X{index}": int(count) for index, count in enumerate(model.initial)}

    def work():
        for _ in range(count):
            result = simulator.run(start, tmax=50, nb_steps=50)
            finals.append([result[name].values[-1] for name in start])
        return count

    return work


def with_gillespy2(model, finals, count):
    peer = gillespy2.Model(name="peer")
    species = [f"X{index}" for index in range(len(model.names))]
    for name, start in zip(species, model.initial):
        peer.add_species(gillespy2.Species(name=name, initial_value=int(start), mode="discrete"))
    for index, (reactants, products, rate) in enumerate(reactions(model)):
        if isinstance(rate, float):
            peer.add_parameter(gillespy2.Parameter(name=f"k{index}", expression=rate))
        law = {"rate": f"k{index}"} if isinstance(rate, float) else {"propensity_function": rate}
        sides = {"reactants": dict.fromkeys(reactants, 1), "products": dict.fromkeys(products, 1)}
        peer.add_reaction(gillespy2.Reaction(name=f"r{index}", **sides, **law))
    peer.timespan(np.linspace(0, 50, 51))
    solver = gillespy2.SSACSolver(model=peer)

    def work():
        runs = 4 * count  # it starts a process for each call
        finals.extend([run[name][-1] for name in species] for run in solver.run(number_of_trajectories=runs))
        return runs

    return work


def main():
    one_core()
    describe("libroadrunner", "rebop", "gillespy2")
    peers = {"libroadrunner": with_roadrunner, "rebop": with_rebop, "GillesPy2": with_gillespy2}
    print("nanoseconds an event:", "hpvlab", *peers, "| ratio to the fastest peer")
    for name in sys.argv[1:] or [*ode.builtin_models(), "age-and-sex"]:
        is_large = name == "age-and-sex"
        model = ode.load_model(
            AGE_AND_SEX if is_large else name, scenario=None if is_large else "endemic", population=10_000
        )
        runs = 128 if is_large else 1024
        ours = abm.simulate(model, runs=runs, workers=1)
        finals = {peer: [] for peer in peers}
        contenders = {"hpvlab": lambda model=model, runs=runs: abm.simulate(model, runs=runs, workers=1).runs}
        seconds = best_of(
            contenders
            | {peer: make(model, finals[peer], 2 if is_large else 30) for peer, make in peers.items()}
        )
        for peer, states in finals.items():
            z = (
                (np.mean(states, axis=0) - ours.mean[-1])
                / np.sqrt(ours.sd[-1] ** 2 + 0.5)
                / np.sqrt(1 / len(states) + 1 / ours.runs)
            )
            assert np.abs(z).max() < 5, f"{peer} disagrees on {name}: z = {z}"
        ratio = min(seconds[peer] for peer in peers) / seconds["hpvlab"]
        each = (f"{1e9 * value / ours.event_mean[-1].sum():7.1f}" for value in seconds.values())
        print(f"{name:12}", *each, f"| {ratio:.1f}")


if __name__ == "__main__":
    main()
