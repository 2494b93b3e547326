"""Compartments, events and units: a model is declared once, and every solver reads it."""

from .contacts import Contacts
from .errors import FadeoutWarning, InputError, Unsupported
from .events import Change, Event
from .model import Model
from .parameters import Parameter

__all__ = [
    "Change",
    "Contacts",
    "Event",
    "FadeoutWarning",
    "InputError",
    "Model",
    "Parameter",
    "Unsupported",
]
