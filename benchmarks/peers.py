"""fadeout beside other simulators, in turn, on one thread."""

import contextlib
import io
from typing import Any

import networkx as nx
import numpy as np
from common import in_turn, ours, sis_on
from scipy import stats

from fadeout.analysis import partnerships
from fadeout.scenarios import load


def report(work: str, peer: str, our_seconds: float, their_seconds: float) -> None:
    ratio = their_seconds / our_seconds
    print(f"{work}: {our_seconds:.3g} s; {peer} {their_seconds:.3g} s; {ratio:.1f} times")


def require_agreement(what: str, one: Any, other: Any) -> None:
    chance = stats.ttest_ind(one, other).pvalue
    print(f"  {what}: {np.mean(one):.4g} and {np.mean(other):.4g} (p = {chance:.2f})")
    if not chance > 0.001:
        raise SystemExit("The answers differ.")


def school(repeats: int) -> None:
    import rebop

    runs, settings = 100, {"changes": [], "run.until": 50, "run.every": 1, "run.paths": 100}
    scenario, peer = load("school", settings), rebop.Gillespie()
    table, names = scenario.compiled.table, scenario.compartments
    actors = dict(zip(table.contacts, table.weights.argmax(axis=1), strict=True))
    for row in np.flatnonzero(table.change.any(axis=1) & (table.rate > 0)):
        by = [names[actors[row]]] if row in actors else []
        ends = ([names[end], *by] for end in (table.source[row], table.products[row, 0]))
        peer.add_reaction(table.rate[row] / 1150 ** len(by), *ends)

    def theirs(seed: int) -> list[Any]:
        return [peer.run(dict(scenario.initial), 50, 50, rng=seed * runs + n) for n in range(runs)]

    theirs(0)
    (mine, results), (other, paths) = in_turn(
        ours(scenario, "counts", runs), theirs, repeats=repeats
    )
    report(f"school, {runs} runs of `counts`", "rebop", mine, other)
    events = results[0].summary["engines"]["counts"]["events"] / 1e6
    print(f"  million events a second: {events / mine:.1f} and {events / other:.1f}")
    last = [result.tables["paths"].query("time == 50").Im for result in results]
    require_agreement(
        "infected males", np.ravel(last), [int(path.Im[-1]) for some in paths for path in some]
    )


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
        "infected", [one.series("I").agents.iloc[11:].mean() for one in results], levels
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
    (mine, results), (other, found) = in_turn(ours(scenario, "agents"), theirs, repeats=repeats)
    report(f"young-adults, {people:,} people", "STIsim", mine, other)
    held = partnerships(scenario, runs=1).table.query(
        "measure == 'partners at once' and activity == 'all'"
    )
    prevalence, partners = np.mean(found, axis=0)
    print(
        f"  prevalence: {np.mean([one.series().iloc[-1] for one in results]):.1%} and "
        f"{prevalence:.1%}; "
        f"partners at once: {held.realised.sum():.2f} an active person and {partners:.2f} a person"
    )
