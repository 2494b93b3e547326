"""Every speed benchmark, or those named: python benchmarks/speed.py [NAME]..."""

import os
import sys
import warnings

if __name__ == "__main__":
    for pool in ("OPENBLAS", "OMP", "NUMBA"):
        os.environ[f"{pool}_NUM_THREADS"] = "1"
    warnings.simplefilter("ignore")
    import odes
    import peers
    import reactions
    import scaling

    # `command` comes first, since a child process inherits its parent's peak of memory.
    of_scaling = ("command", "workers", "people", "awkward", "classes")
    benchmarks = {name: getattr(scaling, name) for name in of_scaling} | {
        "bngsim": lambda: reactions.beside("bngsim", 9),
        "avx2": lambda: reactions.with_avx2_only(9),
        "rebop": lambda: reactions.beside("rebop", 5),
        "roadrunner": odes.sweeps,
        "scipy": lambda: [odes.paths(), odes.fits()],
        "seasons": odes.seasons,
        "eon": lambda: peers.static_graph(3),
        "stisim": lambda: [peers.young_adults(100_000, 3), peers.young_adults(10_000, 9)],
    }
    if unknown := set(sys.argv[1:]) - set(benchmarks):
        sys.exit(f"Unknown: {', '.join(unknown)}. Choose from {', '.join(benchmarks)}.")
    for name in sys.argv[1:] or benchmarks:
        benchmarks[name]()
