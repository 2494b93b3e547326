"""Makes `import fadeout` load this checkout, whatever its folder is called.

Editable installs and the tests put `dev/` on the path. Unlike an import hook, a package on the
path wins over the cache folders that an earlier install leaves in site-packages.
"""

import importlib.util
import sys
from pathlib import Path

_spec = importlib.util.spec_from_file_location(
    __name__, Path(__file__).resolve().parents[2] / "__init__.py"
)
assert _spec is not None
assert _spec.loader is not None
sys.modules[__name__] = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(sys.modules[__name__])
