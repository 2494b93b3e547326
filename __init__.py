"""Will this infection die out? Agents, branching theory and ODEs for STIs.

`load` gives a scenario, and a study such as `extinction`, `simulate` or `compare` gives a `Result`
that prints itself. The other public names are in `fadeout.abm`, `fadeout.branching`,
`fadeout.models` and `fadeout.scenarios`.

>>> import fadeout
>>> school = fadeout.load("school", delta=12)
>>> result = fadeout.extinction(school, engines=["branching"])
>>> isinstance(result, fadeout.Result)
True
"""

import lazy_loader

__version__ = "0.3.0"

# The public names are in `__init__.pyi`, and each is imported on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
