"""At the population from which the ODE is said to be enough, how many runs are close to it?"""

import warnings

from fadeout import Scenario, load, simulate

RUNS = 2000


def _sis(beta: str, cases: int, until: float, **run: str) -> Scenario:
    return Scenario(
        infected=["I"],
        initial={"S": 1000 - cases, "I": cases},
        events=[
            {"name": "infection", "from": "S", "to": "I", "by": "I", "rate": beta},
            {"name": "recovery", "from": "I", "to": "S", "rate": 1},
        ],
        run={"until": until} | run,
    )


CASES = {
    "school": load("school"),
    "school-one-sex": load("school-one-sex"),
    "omaha": load("omaha"),
    "SIS, R0 = 3, from 1 case in 1,000": _sis("3", 1, 8),
    "SIS, R0 = 1.1": _sis("1.1", 90, 40),
    "SIS, R0 = 1.1, tolerance of 5 points": _sis("1.1", 90, 40, tolerance="5%"),
    "SIS, R0 = 0.5": _sis("0.5", 100, 10),
    "SIS with seasons": _sis("2 * (1 + cos(2 * pi * t))", 100, 20),
}


def main() -> None:
    warnings.simplefilter("ignore")
    print("| Scenario | Size given | Within the tolerance, at the worst time |")
    for name, scenario in CASES.items():
        noise = simulate(scenario, engines=["ode"]).summary["linear_noise"]
        size = noise["population_needed"]
        sized = scenario.set({"population": size, "run.paths": RUNS})
        result = simulate(sized, engines=["ode", "counts"], runs=RUNS)
        paths = result.tables["paths"].pivot(index="run", columns="time", values="prevalence")
        within = (paths - result.series()["ode"]).abs() <= noise["tolerance"]
        always = within.all(axis=1).mean()
        print(f"| {name} | {size:,.0f} | {within.mean().min():.1%} | throughout: {always:.1%}")


if __name__ == "__main__":
    main()
