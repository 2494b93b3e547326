"""The Mesa agent model, and the compiled event loops behind `counts` and `agents`."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .in_mesa.epidemic import Epidemic, Occurrence, People, Person

__all__ = ["Epidemic", "Occurrence", "People", "Person"]


def __getattr__(name: str) -> Any:
    # Ensembles need no Mesa, which is slow to import.
    if name in __all__:
        from .in_mesa import epidemic

        return getattr(epidemic, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
