"""CPU time and peak memory of loading a million-row edge list, beside pandas.

Each reading has a process of its own, whose peak includes its imports. Linux and macOS only.
"""

import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROWS, PEOPLE, REPEATS = 1_000_000, 200_000, 3
FORMS = {
    "numbered": ("source,target", "{0},{1}"),
    "named": ("source,target", "p{0:06},p{1:06}"),
    "quoted": ('"source","target"', '"p{0:06}","p{1:06}"'),
    "timed": ("source,target,time", "{0},{1},{2}"),
}


def write(path: str, form: str) -> None:
    import random

    header, row = FORMS[form]
    draw = random.Random(1).randrange
    with open(path, "w", encoding="utf-8") as file:
        print(header, file=file)
        for _ in range(ROWS):
            print(row.format(draw(PEOPLE), draw(PEOPLE), draw(365)), file=file)


def with_pandas(path: str, _: str) -> float:
    import pandas as pd

    started = time.process_time()
    pd.read_csv(path, dtype=str)
    return time.process_time() - started


def with_fadeout(path: str, form: str) -> float:
    from fadeout.scenarios import Scenario

    kind = {"kind": "timed", "time_unit": "days"} if form == "timed" else {"kind": "network"}
    hazard = {"per_contact": 0.1} if form == "timed" else {"per_partner": 1}
    started = time.process_time()
    Scenario(
        infected=["I"],
        initial={"S": "rest", "I": 10},
        events=[{"name": "infection", "from": "S", "to": "I", "by": "I"} | hazard],
        contacts={"file": path, "numbering": "shared"} | kind,
    )
    return time.process_time() - started


def measured(reader: str, path: str, form: str) -> tuple[float, float]:
    """Median seconds, and the highest peak in MB."""
    command = [sys.executable, __file__, reader, path, form]
    readings = [subprocess.check_output(command).split() for _ in range(REPEATS)]
    return statistics.median(float(reading[0]) for reading in readings), max(
        float(reading[1]) for reading in readings
    )


if __name__ == "__main__" and len(sys.argv) == 4:
    seconds = {"pandas": with_pandas, "fadeout": with_fadeout}[sys.argv[1]](*sys.argv[2:])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e6)
elif __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for form in FORMS:
            path = str(Path(folder) / "edges.csv")
            write(path, form)
            theirs, (ours, peak) = (
                measured("pandas", path, form)[0],
                measured("fadeout", path, form),
            )
            ratio = f"{ours / theirs:.1f} times pandas' {theirs:.2f} s"
            print(f"{form}: {ours:.2f} s, {ratio}; {peak:.0f} MB")
