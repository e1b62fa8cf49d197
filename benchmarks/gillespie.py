"""Exact ensembles beside libroadrunner, rebop and GillesPy2's C++ solver, on one core.

Each model's endemic scenario, and a model of 473 transitions: 10,000 women, 50 years, yearly output.
hpvlab is measured with this processor's instructions, and with AVX2 only, each in a process of its own. The
contenders take turns, and the least processor time of each counts. Compilation is not timed, for any of them.
Each peer's final mean is checked against ours, so that all are known to run the same model.
"""

import re
import resource
import sys
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
from common import AGE_AND_SEX, describe, one_core, process_for_each_target

import abm
import ode
from ode.dynamics.system import system_of, vector
from ode.model.algebra import substitute
from ode.model.channels import TOTAL
from ode.model.expressions import Call, evaluate, names_in, render, total_of

LARGE, ROUNDS = "age-and-sex", 5
# A peer that is this many times slower than another in the first round takes no more turns.
OUT_OF_THE_RACE = 1.5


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
    import roadrunner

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
    import rebop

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
    import gillespy2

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


def processor_seconds():
    """With those of finished child processes, in which GillesPy2 runs."""
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def seconds_a_run(work):
    began = processor_seconds()
    runs = work()
    return (processor_seconds() - began) / runs


@cache
def model_of(name):
    if name == LARGE:
        return ode.load_model(AGE_AND_SEX, population=10_000)
    return ode.load_model(name, scenario="endemic", population=10_000)


def our_turn(name):
    """The seconds a run, and at the end the number of runs, their mean and sd, and the events of a run."""
    model, runs = model_of(name), 128 if name == LARGE else 1024
    abm.simulate(model, runs=3, until=1, workers=1)
    began = processor_seconds()
    ours = abm.simulate(model, runs=runs, workers=1)
    return (processor_seconds() - began) / runs, (runs, ours.mean[-1], ours.sd[-1], ours.event_mean[-1].sum())


def instructions():
    """What the machine code of a vector kernel really uses."""
    import numba

    from abm.kernels import vector_kernel

    loop = numba.njit("int64(int64, int64)")(vector_kernel(system_of(model_of("opoku")), False)._loop())
    (code,) = loop.inspect_asm().values()
    signs = {"AVX-512": r"%zmm|%k[0-7]|%[xy]mm(1[6-9]|[23]\d)", "AVX2": r"vpsllvq.*%ymm", "FMA": "vfmadd"}
    return [name for name, sign in signs.items() if re.search(sign, code)]


def our_processes():
    processes = process_for_each_target()
    for label, process in processes.items():
        used = process.submit(instructions).result()
        print(f"{label}: the kernel uses {', '.join(used) or 'none of AVX-512, AVX2 and FMA'}")
        assert label == "native" or used == ["AVX2", "FMA"]
    return processes


def race(name, processes, peers):
    """The nanoseconds an event of each contender."""
    finals = {peer: [] for peer in peers}
    works = {
        peer: make(model_of(name), finals[peer], 1 if name == LARGE else 10) for peer, make in peers.items()
    }
    seconds, ends = dict.fromkeys([*processes, *peers], np.inf), []
    for _ in range(ROUNDS):
        for label, process in processes.items():
            taken, end = process.submit(our_turn, name).result()
            seconds[label] = min(seconds[label], taken)
            ends.append(end)
        for peer, work in works.items():
            seconds[peer] = min(seconds[peer], seconds_a_run(work))
        fastest = min(seconds[peer] for peer in peers)
        works = {peer: work for peer, work in works.items() if seconds[peer] < OUT_OF_THE_RACE * fastest}
    runs, mean, sd, events = ends[0]
    assert all((end[1] == mean).all() and end[3] == events for end in ends), "the instructions changed a run"
    for peer, states in finals.items():
        z = (np.mean(states, axis=0) - mean) / np.sqrt((sd**2 + 0.5) * (1 / len(states) + 1 / runs))
        assert np.abs(z).max() < 5, f"{peer} disagrees on {name}: z = {z}"
    return {label: 1e9 * taken / events for label, taken in seconds.items()}


def main():
    one_core()
    describe("libroadrunner", "rebop", "gillespy2")
    peers = {"libroadrunner": with_roadrunner, "rebop": with_rebop, "GillesPy2": with_gillespy2}
    processes = our_processes()
    print("nanoseconds an event:", *processes, *peers, "| ratio to the fastest peer:", *processes)
    for name in sys.argv[1:] or [*ode.builtin_models(), LARGE]:
        costs = race(name, processes, peers)
        ratios = (f"{min(costs[peer] for peer in peers) / costs[label]:5.1f}" for label in processes)
        print(f"{name:12}", *(f"{cost:7.1f}" for cost in costs.values()), "|", *ratios, flush=True)
    for process in processes.values():
        process.shutdown()


if __name__ == "__main__":
    main()
