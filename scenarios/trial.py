"""`[trial]`: a trial that gives a programme to clusters chosen at random, such as schools."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

from pydantic import Field

from ..models.errors import InputError, located, require_known
from ..models.language.expressions import measure
from ..models.language.spec import Amount, Whole
from ..models.model import Model
from .targets import OF_PEOPLE, Figure, Question


class Design(NamedTuple):
    """A trial in numbers."""

    question: Question
    factor: str
    clusters: Sequence[str]  # the factor's levels
    treated: int  # how many of them
    controls: list[str]  # any declared groups that hold exactly the others
    significance: float


class Trial(Figure):
    """`treated` names a group of one factor's levels. `sample` is the people asked in each."""

    treated: str
    outcome: str = "prevalence"
    sample: Annotated[Whole, Field(ge=1)] | None = None
    significance: Amount = "5%"

    def design(self, model: Model) -> Design:
        layout, question = model.layout, self.question(model)
        with located("treated"):
            require_known("group", self.treated, model.groups)
            treated = set(model.groups[self.treated])
            factor, *others = {layout.levels.get(name) for name in treated} or [None]
            if factor is None or others:
                raise InputError("this group must list levels of one factor, such as schools")
            clusters = layout.factors[factor]
            if not 2 <= len(treated) <= len(clusters) - 2:
                raise InputError("a trial needs at least two clusters in each arm")
        if self.sample and not (question.is_share and question.outcome in OF_PEOPLE):
            raise InputError("this is for a share of people, such as prevalence", "sample")
        with located("significance"):
            significance = float(measure(self.significance, "probability"))
            if not 0 < significance < 1:
                raise InputError("must be between 0 and 1")
        rest = set(clusters) - treated
        controls = [name for name, members in model.groups.items() if set(members) == rest]
        return Design(question, factor, clusters, len(treated), controls, significance)
