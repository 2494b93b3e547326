"""`agents` beside other simulators, in turn, on one thread."""

import contextlib
import io
from typing import Any

import networkx as nx
import numpy as np
from common import in_turn, ours, report, require_agreement, sis_on

from fadeout.analysis import partnerships
from fadeout.scenarios import load


def static_graph(repeats: int) -> None:
    import EoN

    graph = nx.gnm_random_graph(100_000, 200_000, seed=1)

    def theirs(seed: int, graph: nx.Graph = graph) -> Any:
        times, _, infected = EoN.fast_SIS(
            graph, 0.6, 1, rho=0.1, tmax=20, rng=np.random.default_rng(seed)
        )
        return infected[np.searchsorted(times, np.arange(11, 21)) - 1].mean()

    theirs(0, nx.path_graph(100))
    (mine, results), (other, levels) = in_turn(
        ours(sis_on(graph), "agents"), theirs, repeats=repeats
    )
    report("SIS on a graph of 100,000", "EoN", mine, other)
    require_agreement(
        "infected", [result.series("I").agents.iloc[11:].mean() for result in results], levels
    )


def young_adults(people: int, repeats: int) -> None:
    """STIsim's model is another one. Its transmission is set to give about our prevalence."""
    import starsim
    import stisim

    def theirs(seed: int, size: int = people, years: int = 20) -> tuple[float, float]:
        chlamydia = stisim.Chlamydia(beta_m2f=0.08, init_prev=starsim.bernoulli(p=0.03))
        sim = stisim.Sim(
            n_agents=size,
            dur=years,
            diseases=chlamydia,
            networks=stisim.StructuredSexual(),
            rand_seed=seed,
        )
        with contextlib.redirect_stdout(io.StringIO()):
            sim.run()
        return sim.results.ct.prevalence[-1], 2 * len(sim.networks[0].edges.p1) / size

    theirs(0, 1000, 1)
    scenario = load("young-adults", population=people)
    (mine, results), (other, their_results) = in_turn(
        ours(scenario, "agents"), theirs, repeats=repeats
    )
    report(f"young-adults, {people:,} people", "STIsim", mine, other)
    held = partnerships(scenario, runs=1).table.query(
        "measure == 'partners at once' and activity == 'all'"
    )
    prevalence, partners = np.mean(their_results, axis=0)
    print(
        f"  prevalence: {np.mean([result.series().iloc[-1] for result in results]):.1%} and "
        f"{prevalence:.1%}; "
        f"partners at once: {held.realised.sum():.2f} an active person and {partners:.2f} a person"
    )
