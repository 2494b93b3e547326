"""Compartments, events and units: a model is declared once, and every solver reads it."""

from .errors import Caveat, FadeoutWarning, InputError, Unsupported
from .model import Model
from .schema.contacts import Contacts
from .schema.events import Change, Event, Move
from .schema.parameters import Parameter
from .schema.strata import Factor

__all__ = [
    "Caveat",
    "Change",
    "Contacts",
    "Event",
    "Factor",
    "FadeoutWarning",
    "InputError",
    "Model",
    "Move",
    "Parameter",
    "Unsupported",
]
