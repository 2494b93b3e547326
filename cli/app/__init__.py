"""The live app: `fadeout app`, or `App()` in a notebook."""

import warnings
from typing import Any

__all__ = ["App"]


def App(scenario: Any = "school") -> Any:
    """The app as an element that Jupyter displays, starting from any scenario.

    >>> element = App("school")
    """
    from ...analysis.extras import extra
    from ...scenarios import load

    extra("solara", "app")
    # Solara warns of how Mesa uses it and of plain HTTP, and users can change neither.
    warnings.filterwarnings("ignore", module=r"solara\.")
    from .page import Page

    return Page(load(scenario))
