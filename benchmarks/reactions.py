"""`counts` beside simulators of chemical reactions, which run the same process, on one thread."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from common import in_turn, ours, report, require_agreement

from fadeout.abm.lanes import machine
from fadeout.scenarios import Scenario, load

RUNS = 100


def _settings(years: int) -> dict[str, Any]:
    return {"changes": [], "run.until": years, "run.every": 1, "run.paths": RUNS}


def two_strains() -> Scenario:
    """Two sexes and two activity classes, with two strains: 12 compartments and 40 rows."""
    return Scenario(
        infected=["I"],
        initial={"S": 7600, "I": 400},
        strata={
            "sex": {"levels": ["male", "female"], "mixing": "opposite"},
            "activity": {"levels": {"low": 0.8, "high": 0.2}, "partners": {"low": 1, "high": 6}},
            "strain": {"levels": ["W", "R"], "strains": True},
        },
        events=[
            {"name": "infection", "from": "S", "to": "I", "rate": 0.8, "by": ["I"]},
            {"name": "clearance", "from": "I", "to": "S", "rate": 1.2},
            {"name": "treatment", "from": "I_W", "to": {"S": 0.99, "I_R": 0.01}, "rate": 0.3},
            {"name": "reversion", "from": "I_R", "to": "I_W", "rate": 0.2},
            {"name": "second line", "from": "I_R", "to": "S", "rate": 0.2},
            {"name": "leaving", "from": "I", "to": "S", "rate": 0.1, "replace": True},
        ],
    ).set(_settings(20))


def _reactions(scenario: Scenario) -> Iterator[tuple[float, list[str], list[str]]]:
    """Each as its constant, its reactants and its products. The population is of a fixed size."""
    table, names = scenario.compiled.table, scenario.compartments
    weights = dict(zip(table.contacts, table.weights / scenario.compiled.start.sum(), strict=True))
    for row in np.flatnonzero(table.changes_counts & (table.rate > 0)):
        source, product = names[table.source[row]], names[table.products[row, 0]]
        if row not in weights:
            yield table.rate[row], [source], [product]
        for by in np.flatnonzero(weights.get(row, [])):
            yield table.rate[row] * weights[row][by], [source, names[by]], [product, names[by]]


def _start(scenario: Scenario) -> dict[str, int]:
    people = scenario.compiled.start.round().astype(int).tolist()
    return dict(zip(scenario.compartments, people, strict=True))


def _rebop(scenario: Scenario, watched: str) -> Callable[[int], list[float]]:
    import rebop

    peer, years = rebop.Gillespie(), round(scenario.times[-1])
    for reaction in _reactions(scenario):
        peer.add_reaction(*reaction)

    def work(seed: int) -> list[float]:
        paths = [peer.run(_start(scenario), years, years, rng=seed * RUNS + n) for n in range(RUNS)]
        return [float(path[watched][-1]) for path in paths]

    return work


def _bngsim(scenario: Scenario, watched: str) -> Callable[[int], list[float]]:
    import bngsim

    builder, years = bngsim.ModelBuilder(), round(scenario.times[-1])
    for name, people in _start(scenario).items():
        builder.add_species(name, people)
    for index, (constant, reactants, products) in enumerate(_reactions(scenario)):
        builder.add_parameter(f"k{index}", float(constant))
        builder.add_reaction(reactants, products, rate=f"k{index}")
    peer, column = bngsim.Simulator(builder.build(), "ssa"), scenario.compartments.index(watched)

    def work(seed: int) -> list[float]:
        paths = peer.run_replicates(RUNS, (0, years), years + 1, seed=seed)
        if (backend := paths[0].ssa_diagnostics["propensity_backend"]) != "cc":
            raise SystemExit(f"bngsim ran with {backend!r}; it needs a C compiler for full speed.")
        return [path.species[-1, column] for path in paths]

    return work


PEERS = {"rebop": _rebop, "bngsim": _bngsim}


def beside(peer: str, repeats: int) -> None:
    models = [
        ("school", load("school", _settings(50)), "Im"),
        ("omaha", load("omaha", _settings(20)), "Ia"),
        ("two strains", two_strains(), "I_male_high_R"),
    ]
    for name, scenario, watched in models:
        theirs = PEERS[peer](scenario, watched)
        theirs(0)
        mine = ours(scenario, "counts", RUNS)
        (our_seconds, results), (their_seconds, ends) = in_turn(mine, theirs, repeats=repeats)
        rows = np.count_nonzero(scenario.compiled.table.rate)
        report(f"{name}, {rows} rows, {RUNS} runs of `counts`", peer, our_seconds, their_seconds)
        events = results[0].summary["engines"]["counts"]["events"] / 1e6
        print(f"  million events a second: {events / our_seconds:.0f}")
        last = [result.tables["paths"].groupby("run")[watched].last() for result in results]
        require_agreement(watched, np.ravel(last), np.ravel(ends))


def with_avx2_only(repeats: int) -> None:
    """As on a processor without AVX-512."""
    real, machine.this_processor = machine.this_processor, lambda: machine.Processor("x86-64-v3")
    try:
        beside("bngsim", repeats)
    finally:
        machine.this_processor = real
