"""What an engine or a part of a study hands back, to be gathered into a result."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ..models.errors import Caveat


@dataclass
class Findings:
    summary: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: list[Caveat] = field(default_factory=list)
    warnings: list[Caveat] = field(default_factory=list)

    def note(self, code: str, text: str, about: str = "") -> None:
        self.notes.append(Caveat(code, text, about))

    def warn(self, code: str, text: str, about: str = "") -> None:
        self.warnings.append(Caveat(code, text, about))

    def add(self, other: "Findings") -> None:
        self.summary |= other.summary
        self.tables |= other.tables
        self.notes += other.notes
        self.warnings += other.warnings
