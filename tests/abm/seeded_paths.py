"""A few small seeded runs of both loops. As a script, it saves them in paths.npz."""

import numpy as np

from fadeout.abm.ensemble import Ensemble
from fadeout.abm.run_spec import trajectory_spec
from fadeout.scenarios import load


def seeded_paths():
    # Between them: ages, two kinds of partnership, gamma durations and programmes.
    people = load("young-adults", population=40, to_female="50%", to_male="50%", screening=1)
    found = {}
    for engine, scenario, until in [("counts", load("school"), 0.3), ("agents", people, 2)]:
        times = np.linspace(0, until, 4)
        runs = Ensemble(trajectory_spec(scenario), engine, times, seed=5, block=2, detailed=True)
        endings, output = runs.run(0, 2, with_paths=True)
        found[engine] = output.lines
        found[f"{engine} events"] = endings["events"]
    return found


if __name__ == "__main__":
    np.savez("paths.npz", **seeded_paths())
