"""Compiling the `agents` loop in another process, while this one gets on with other work.

A thread would not do, since it would share the interpreter's lock and Numba's. The other process
only fills Numba's cache. If it fails, the loop is compiled here when it is needed.
"""

import gc
import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress

from ...abm.run_spec import trajectory_spec
from ...scenarios.files import load

_OBJECTS_BETWEEN_COLLECTIONS = 100_000  # compiling makes millions, and most of them last


class AgentCompiler:
    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def is_started(self) -> bool:
        return self._process is not None

    def start(self) -> None:
        """Unless the cache already has the loop, or cannot be written."""
        from ...abm.entry_points import run_agents
        from ...abm.kernel.jit import awaits_caching

        if self.is_started or not (sys.executable and awaits_caching(run_agents)):
            return
        # It runs this module, and never the user's script, from the same copy of fadeout.
        path = os.pathsep.join(map(str, sys.path))
        with suppress(OSError):
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                env=os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"},
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )

    def wait(self) -> None:
        if self._process is not None:
            self._process.wait()
        self.close()

    def close(self) -> None:
        if self._process is not None:
            with self._process as process:
                process.kill()
            self._process = None


def _end_with_the_parent() -> None:
    """The system closes the parent's end of the pipe, however the parent ends."""
    os.read(sys.stdin.fileno(), 1)
    os.kill(os.getpid(), signal.SIGTERM)


def _compile() -> None:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    threading.Thread(target=_end_with_the_parent, daemon=True).start()
    from ...abm.ensemble import Ensemble

    # Models are data, so the loop that is compiled for one serves them all.
    school = load("school")
    Ensemble(trajectory_spec(school), "agents", school.times, seed=0).run(0, 0)
    gc.freeze()  # which spares a last collection on the way out


if __name__ == "__main__":
    _compile()
