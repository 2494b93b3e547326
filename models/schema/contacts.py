"""Who has contact with whom in the agent model, as users declare it."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictBool, model_validator

from ..errors import InputError
from ..language.spec import Amount, Names, Spec, Whole, parsed_by, to_amount
from ..networks.graphs import with_graph_read
from ..networks.identities import EdgeFile
from .quantities import Chance, FixedChance, Number, VaryingRate, Wait
from .strata import AnyMixing, Mixing

ONE_OFF = "one_off"  # stands beside the kinds of partnership, for contacts made outside any
MostPartners = Annotated[Whole, Field(ge=1, le=1000)]
_MOST_OUTSIDERS = 50  # at once; everyone has a place for each


def _to_prevalence(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: to_amount(share) for name, share in value.items()}
    return None if value is None else to_amount(value)


class Partnership(Spec):
    """One kind of partnership. `concurrency` multiplies `form` for those who have any partner.

    `mixing` gives, by factor of [strata], this kind's own mixing in place of the factor's.
    `outside` is the share of these partnerships that are with people outside the population, of
    whom `outside_prevalence` are infected, in all or by compartment. With `sexual` false it
    is a kind of friendship, which bears only on the events that name it in `along`.
    """

    form: VaryingRate
    separate: VaryingRate | None = None
    duration: Wait | None = None
    max_partners: MostPartners = 1
    acts: VaryingRate | None = None
    concurrency: Number = 1
    sexual: StrictBool = True
    mixing: dict[str, AnyMixing] = {}
    outside: Amount | None = None
    outside_prevalence: Annotated[Any, parsed_by(_to_prevalence)] = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.separate is None) == (self.duration is None):
            raise InputError("give either 'separate', a rate, or 'duration'")
        for key in ("acts", "concurrency", "outside"):
            if not self.sexual and key in self.model_fields_set:
                raise InputError("only a sexual kind of partnership has this", key)
        if (self.outside is None) != (self.outside_prevalence is None):
            raise InputError("give both 'outside', a share, and 'outside_prevalence'")
        if self.outside is not None:
            if self.duration and self.duration.distribution != "exponential":
                raise InputError("with outsiders, this must be exponential", "duration")
            if self.max_partners > _MOST_OUTSIDERS:
                raise InputError(f"with outsiders, at most {_MOST_OUTSIDERS}", "max_partners")
        for factor, mixing in self.mixing.items():
            if isinstance(mixing, Mixing) and mixing.file is not None:
                problem = "only a factor's own mixing can come from a file; give a `matrix`"
                raise InputError(problem, f"mixing.{factor}.file")
        return self


class Contacts(EdgeFile):
    """How agents meet: `mixed`, in `partnerships`, on a given `network`, or in `timed` contacts.

    `form` is the yearly rate at which a person with room gains a partner, and `separate` the
    yearly rate at which a partnership ends. `casual` is the share of each contact event's rate
    that is spent on one-off contacts. `between` names two groups that pair only with each other.
    `graph` is a networkx graph, or a DataFrame with source, target, and perhaps time, end and
    weight. `columns` and `nodes` act on it as they do on a `file`.

    >>> Contacts(kind="partnerships", form=6, separate=2).max_partners
    1
    """

    kind: Literal["mixed", "partnerships", "network", "timed"] = "mixed"
    form: Amount | None = None
    separate: Amount | None = None
    max_partners: MostPartners = 1
    acts: VaryingRate | None = None
    casual: Amount = 0
    between: Names = ()
    same_sex: dict[str, FixedChance] = {}
    same_activity: Chance = 0
    same_age: Chance = 0
    graph: Any = None
    nodes: Any = None
    repeated: Literal["sum", "first"] | None = None
    time_unit: str | None = None
    start: Any = None

    def __init__(self, /, **data: Any) -> None:
        super().__init__(**with_graph_read(data))

    @property
    def given(self) -> bool:
        """Whether the user supplies the contacts."""
        return self.kind in ("network", "timed")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.kind == "partnerships" and (self.form is None) != (self.separate is None):
            raise InputError("partnerships need both 'form' and 'separate', as yearly rates")
        if "kind" not in self.model_fields_set and self.model_fields_set:
            raise InputError('this key is required, such as "partnerships"', "kind")
        if len(self.between) not in (0, 2):
            raise InputError('name two groups, such as ["male", "female"]', "between")
        if self.given and self.graph is None and self.file is None:
            raise InputError(f"{self.kind} contacts need a file, or in Python a graph", "file")
        return self
