"""The ODE beside libRoadRunner and plain SciPy scripts, on one thread."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from common import in_turn, report
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar

from fadeout.analysis import fit, sweep, threshold, uncertainty
from fadeout.analysis.engines.limit import GRID_TOLERANCE
from fadeout.analysis.engines.ode import ODE
from fadeout.scenarios import Scenario

PEOPLE, CASES, YEARS = 50_000, 100, 12
ONSET, RECOVERY, WANING, AGEING, ASSORTATIVE = 18, 3, 0.7, 0.25, 0.5
BETAS = np.linspace(3.5, 9, 200)


def seirs(swing: float = 0, years: float = YEARS, **keys: Any) -> Scenario:
    season = f"beta * (1 + {swing} * sin(2 * pi * t))" if swing else "beta"
    return Scenario(
        infected=["E", "I"],
        parameters={"beta": 5, "recovery": RECOVERY},
        initial={"S": PEOPLE - CASES, "E": 0, "I": CASES, "R": 0},
        events=[
            {"name": "infection", "from": "S", "to": "E", "rate": season, "by": ["I"]},
            {"name": "onset", "from": "E", "to": "I", "rate": ONSET},
            {"name": "recovery", "from": "I", "to": "R", "rate": "recovery"},
            {"name": "waning", "from": "R", "to": "S", "rate": WANING},
            *keys.pop("events", []),
        ],
        run={"until": years, "every": years / 100},
        **keys,
    )


def stratified(ages: int, classes: int) -> Scenario:
    """Partners are of one's own age with the chance ASSORTATIVE, and otherwise of any."""
    bands = [f"age{band}" for band in range(ages)]
    partners = {f"class{level}": 1 + level / classes for level in range(classes)}
    ageing = dict.fromkeys(bands[:-1], f"{1 / AGEING} years")
    return seirs(
        strata={
            "age": {"levels": bands, "ageing": ageing, "mixing": {"assortative": ASSORTATIVE}},
            "activity": {"levels": list(partners), "partners": partners},
        },
        events=[{"name": "leaving", "from": bands[-1], "to": "S", "rate": AGEING, "replace": True}],
    )


def _plain_scipy(ages: int, classes: int, swing: float = 0) -> Callable[..., Any]:
    """The prevalence at some times, as a modeller would write it with arrays."""
    partners = 1 + np.arange(classes) / classes
    start = np.zeros((4, ages, classes))
    start[0], start[2] = (PEOPLE - CASES) / ages / classes, CASES / ages / classes

    def stratified_rhs(_: float, flat: Any, beta: float) -> Any:
        people = flat.reshape(start.shape)
        s, e, i, r = people
        infectious, everyone = i @ partners, people.sum(axis=0) @ partners
        share = ASSORTATIVE * infectious / everyone
        share += (1 - ASSORTATIVE) * infectious.sum() / everyone.sum()
        new = beta * share[:, None] * partners * s
        change = np.array(
            [WANING * r - new, new - ONSET * e, ONSET * e - RECOVERY * i, RECOVERY * i - WANING * r]
        )
        change -= AGEING * people
        change[:, 1:] += AGEING * people[:, :-1]
        change[0, 0] += AGEING * people[:, -1].sum(axis=0)
        return change.ravel()

    def seasonal_rhs(time: float, people: Any, beta: float) -> Any:
        s, e, i, r = people
        new = beta * (1 + swing * np.sin(2 * np.pi * time)) * s * i / PEOPLE
        return (
            WANING * r - new,
            new - ONSET * e,
            ONSET * e - RECOVERY * i,
            RECOVERY * i - WANING * r,
        )

    def prevalence(beta: float, times: Any, tolerance: float) -> Any:
        rhs, errors = seasonal_rhs if swing else stratified_rhs, {"rtol": tolerance, "atol": 1e-8}
        span = 0, times[-1]
        path = solve_ivp(rhs, span, start.ravel(), "LSODA", times, args=(beta,), **errors).y
        return path.reshape(4, -1, len(times))[1:3].sum(axis=(0, 1)) / PEOPLE

    return prevalence


def _roadrunner(swing: float) -> Callable[[float], Any]:
    """From its relative tolerance to the last prevalence at each of BETAS."""
    import roadrunner

    model = roadrunner.RoadRunner()
    model.addCompartment("place", 1, False)
    for name, people in {"S": PEOPLE - CASES, "E": 0, "I": CASES, "R": 0}.items():
        model.addSpeciesAmount(name, "place", people, True, False, "", False)
    model.addParameter("b", 5, False)
    season = f" * (1 + {swing} * sin(2 * pi * time))" if swing else ""
    rates = [f"b{season} * S * I / {PEOPLE}", f"{ONSET} * E", f"{RECOVERY} * I", f"{WANING} * R"]
    for source, target, rate in zip("SEIR", "EIRS", rates, strict=True):
        model.addReaction(f"from_{source}", [source], [target], rate, True)

    def prevalences(tolerance: float) -> Any:
        model.integrator.relative_tolerance = tolerance
        last = []
        for beta in BETAS:
            model.reset()
            model["b"] = beta
            last.append(model.simulate(0, YEARS, 2, ["E", "I"])[-1].sum() / PEOPLE)
        return np.array(last)

    return prevalences


def _error(actual: Any, exact: Any) -> float:
    return float(np.abs(np.divide(actual, exact) - 1).max())


def _beside(work: str, peer: str, ours: Any, theirs: Any, repeats: int) -> tuple[Any, Any]:
    ours(), theirs()
    timed = in_turn(lambda _: ours(), lambda _: theirs(), repeats=repeats)
    report(work, peer, timed[0][0], timed[1][0])
    return timed[0][1][0], timed[1][1][0]


def _sweep(swing: float) -> None:
    scenario, theirs = seirs(swing), _roadrunner(swing)
    options: Any = {"engines": ["ode"], "measures": ["prevalence"], "workers": 1}

    def ours() -> Any:
        return sweep(scenario, {"beta": BETAS}, **options).table.final_prevalence.to_numpy()

    exact = theirs(1e-14)
    our_error = _error(ours(), exact)
    tolerances = 10.0 ** -np.arange(6, 13)
    as_accurate = next((x for x in tolerances if _error(theirs(x), exact) <= our_error), 1e-12)
    work = f"a sweep of {len(BETAS)} points with a swing of {swing}"
    for tolerance in (as_accurate, GRID_TOLERANCE):
        name = f"libRoadRunner at a tolerance of {tolerance:.0e}"
        _, peer = _beside(work, name, ours, partial(theirs, tolerance), 7)
        print(f"  relative errors: {our_error:.0e} and {_error(peer, exact):.0e}")


def sweeps() -> None:
    _sweep(0)
    _sweep(0.4)


def _path(work: str, scenario: Scenario, script: Callable[..., Any]) -> None:
    times, cases = scenario.times, scenario.compiled.table.infected

    def ours() -> Any:
        return ODE.path(scenario, times, False).counts @ cases / PEOPLE

    mine, peer = _beside(work, "SciPy", ours, lambda: script(5, times, 1e-10), 5)
    print(f"  they differ by {_error(mine, peer):.0e}")


def paths() -> None:
    _path("a path of 48 compartments", stratified(4, 3), _plain_scipy(4, 3))
    _path("a path of 512 compartments", stratified(16, 8), _plain_scipy(16, 8))
    _path("100 seasonal years", seirs(0.4, 100), _plain_scipy(1, 1, 0.4))


def _fit(ages: int, classes: int) -> None:
    scenario, script = stratified(ages, classes), _plain_scipy(ages, classes)
    times, tested = np.arange(1.0, YEARS + 1), 2000
    positive = np.random.default_rng(1).binomial(tested, script(3.0, times, 1e-9))
    data = pd.DataFrame({"time": times, "positive": positive, "tested": tested})

    def loss(beta: float) -> float:
        chance = script(beta, times, 1e-9)
        return -(positive @ np.log(chance) + (tested - positive) @ np.log1p(-chance))

    def ours() -> Any:
        return fit(scenario, data, {"beta": (2, 6)}, engines=["ode"], workers=1)

    work = f"a fit of {4 * ages * classes} compartments, from four starts and with its interval"
    mine, peer = _beside(
        work, "SciPy's peak alone", ours, lambda: minimize_scalar(loss, bounds=(2, 6)), 1
    )
    print(f"  beta: {mine.table.estimate.iloc[0]:.4f} and {peer.x:.4f}")


def fits() -> None:
    _fit(4, 3)
    _fit(16, 8)


def seasons() -> None:
    """These have no peer, and are timed to set beside an earlier release."""
    ranges = {"beta": {"low": 3.5, "high": 7}, "recovery": {"low": 2, "high": 4}}
    scenario = seirs(0.4, uncertainty=ranges)
    works = {
        "uncertainty": lambda seed: uncertainty(scenario, samples=256, seed=seed, workers=1),
        "threshold": lambda _: threshold(scenario, "recovery", (2, 9), workers=1),
    }
    for name, (seconds, _) in zip(works, in_turn(*works.values(), repeats=3), strict=True):
        print(f"seasonal `{name}`: {seconds:.3g} s")
