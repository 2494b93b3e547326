"""What sets agents apart: age, sexual debut, activity, condom use and behaviour."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

from pydantic import Field

from .. import limits
from ..language.from_file import FromFile
from ..language.spec import Spec, Whole, parsed_by, to_amount
from .quantities import Chance, Delay, FixedChance, FixedNumber, FixedYears, Measured, Number


class People(Spec):
    """`age_bands` are lower edges. `debut` is the time from entry to sexual debut."""

    entry_age: FixedYears = 0
    age_bands: Sequence[FixedYears] = ()
    active_at_entry: FixedChance = 0
    debut: Delay | None = None


class ActivityClass(Spec):
    share: FixedChance
    level: FixedNumber


class PowerLaw(Spec):
    exponent: FixedNumber
    lowest: FixedNumber
    highest: FixedNumber
    classes: Annotated[Whole, Field(ge=1, le=limits.CLASSES)] = 10


class Activity(FromFile):
    """A person's level multiplies `form`. A file or a power law replaces `classes`."""

    classes: dict[str, ActivityClass] = {}  # noqa: RUF012 (pydantic copies defaults)
    power_law: PowerLaw | None = None


def _to_use(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(name): to_amount(share) for name, share in value.items()}
    return to_amount(value)


class Condoms(Spec):
    """`use` is the share of acts in which a person wants one, overall or by partnership."""

    use: Annotated[Any, parsed_by(_to_use), Measured("probability")] = 0
    availability: Chance = 1
    efficacy: Chance
    rule: Literal["mean", "lower", "higher"] = "mean"


class Behaviour(Spec):
    """How some people differ. `extra_use` is a share of the acts that would be unprotected."""

    when: Literal["always", "educated", "diagnosed"] = "always"
    min_activity: FixedNumber = 0
    extra_use: Chance = 0
    acts: Number = 1
    partners: Number = 1
