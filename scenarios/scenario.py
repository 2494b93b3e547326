"""A scenario: a model, and what to ask of it."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, Self, cast

import numpy as np
import tomli_w
from pydantic import PrivateAttr, model_validator

from ..models import limits
from ..models.errors import InputError, located
from ..models.language.expressions import measure
from ..models.language.spec import Amount, Spec, Whole, item_key, plain_data
from ..models.model import Defaults, Model
from ..models.schema.calendar import Calendar
from ..models.schema.programmes import PROGRAMME_KEYS
from ..models.table import Array
from .data import bundled, with_files_read
from .keys.paths import Data
from .keys.references import References
from .keys.self_reference import without_self_reference
from .origin import Origin
from .overrides import VERBS, flattened, with_settings
from .run_keys import Introduction, Run, RunSettings, check_extinction, check_run, run_settings
from .study_keys import Arm, Distribution, Draws, Economics
from .targets import Aim, Target
from .trial import Trial
from .writing import data_paths, save_scenario

FORMAT = 1
_ABOUT_STUDIES = ("run", "arms", "economics", "uncertainty", "targets", "draws", "trial")
_SAME_DATE = 1 + 1e-11  # as a factor; it allows for the simulators' own rounding of dates


class _NotCopied(dict[str, Any]):
    """A cache that is empty in any deep copy or pickle."""

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ()


def _new_rounds(before: Model, after: Model, years: float) -> dict[str, str]:
    """The settings by which regular rounds that are added to a run begin then, if undated."""
    settings = {}
    for key in PROGRAMME_KEYS:
        old, new = getattr(before, key), getattr(after, key)
        for index, programme in enumerate(new[len(old) :], len(old) + 1):
            if years > 0 and programme.every and "start" not in programme.model_fields_set:
                settings[f"{key}.{index}.start"] = f"{years!r} years"
    return settings


class Scenario(Model):
    """A model with its run settings. It has the same keys as a scenario file.

    >>> from fadeout.models import Event
    >>> decay = Scenario(
    ...     infected=["I"],
    ...     parameters={"alpha": 2},
    ...     initial={"I": 100, "R": 0},
    ...     events=[Event(name="recovery", source="I", to="R", rate="alpha")],
    ...     run=Run(until="2 years", every="6 months"),
    ... )
    >>> decay.times.tolist(), decay.set(alpha="1/month").values()
    ([0.0, 0.5, 1.0, 1.5, 2.0], {'alpha': 12.0})
    """

    format: Whole = FORMAT
    name: str = "scenario"
    description: str = ""
    extinction: Introduction = Introduction()
    run: Run = Run()
    arms: Sequence[Arm] = ()
    economics: Economics = Economics()
    uncertainty: dict[str, Distribution] = {}  # noqa: RUF012 (pydantic copies defaults)
    sources: dict[str, str] = {}  # noqa: RUF012
    targets: Sequence[Target] = ()
    trial: Trial | None = None
    draws: Draws = {}  # noqa: RUF012
    _origin: Origin = PrivateAttr(default_factory=Origin)

    def __init__(self, /, **data: Any) -> None:
        super().__init__(**with_files_read(data, isinstance(self, StoredScenario)))
        self._origin = Origin.declaring(self.to_dict())
        if self.activity and self.activity.file is not None:
            # The file's classes now stand where any others were given.
            classes = plain_data(data["activity"]).get("classes")
            others = None if classes == plain_data(self.activity.classes) else classes
            self._origin = self._origin.giving(("activity", "classes"), others)

    @classmethod
    def from_data(
        cls, data: Data, origin: Origin, settings: Mapping[str, Any] | None = None
    ) -> Self:
        """From keys that are not all the user's own, such as those of a file over its base."""
        if settings:
            data, origin = with_settings(data, origin, settings, list(cls.model_fields))
        scenario = cls(**data)
        scenario.record_origin(origin)
        return scenario

    @property
    def origin(self) -> Origin:
        """Which keys the user gave, and from which files."""
        return self._origin

    def record_origin(self, origin: Origin) -> None:
        """For a scenario that has just been made."""
        self._origin = origin

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        copied = super().model_copy(update=update, deep=deep)
        origin = self._origin
        for key in update or {}:
            before = {key: plain_data(getattr(self, key))}
            after = {key: plain_data(getattr(copied, key))}
            changed = Origin().giving((), after).copied_from(before, after)
            origin = replace(origin, given=origin.given | changed.given)
        copied.record_origin(origin)
        return copied

    @model_validator(mode="after")
    def _check_studies(self) -> Self:
        check_run(self, self.run, self.settings)
        check_extinction(self, self.extinction)
        limits.within(len(self.arms), limits.ARMS, "arms")
        if len({arm.name for arm in self.arms}) < len(self.arms):
            raise InputError("two arms have the same name", "arms")
        for index, arm in enumerate(self.arms):
            key = f"arms[{arm.name}].at"
            if arm.at is not None and index == 0:
                raise InputError("the first arm is the history that the others part from", key)
            self.date(key, arm.at or 0)
        limits.within(len(self.aims), limits.TARGETS, "targets")
        if self.trial:
            with located("trial"):
                self.trial.design(self)
        return self

    @cached_property
    def calendar(self) -> Calendar:
        with located("run.burn_in"):
            burn_in = float(measure(self.run.burn_in or 0, "duration"))
            limits.within(burn_in, limits.YEARS, "years")
        return Calendar(self.run.start, burn_in)

    @cached_property
    def references(self) -> References:
        """Which parameters each key reads."""
        return References(self)

    def _flattened(self, settings: Mapping[str, Any]) -> Data:
        return flattened(settings, self.parameters.keys() - type(self).model_fields.keys())

    def set_relative(
        self, given: Mapping[str, Any], origin: Origin | None = None, **also: Any
    ) -> Self:
        """As `set`, but a parameter that names itself means its value here."""
        settings = self._flattened(given)
        for name in settings:
            table = next((step for step in name.split(".") if step not in VERBS), name)
            if table in _ABOUT_STUDIES:
                raise InputError("this is the same for every arm, and throughout a run", name)
        data, settings = without_self_reference(self, settings)
        return self.from_data(data, origin or self._origin, settings | also)

    def in_arm(self, arm: Arm) -> Self:
        """With the arm's settings from the very start, whatever its date."""
        if not any(arm is declared for declared in self.arms):
            return self._made_in(arm)
        if arm.name not in self._in_arms:
            self._in_arms[arm.name] = self._made_in(arm)
        return self._in_arms[arm.name]

    @cached_property
    def _in_arms(self) -> dict[str, Self]:
        """A study asks for each arm many times, and one with many strata is slow to make."""
        return _NotCopied()

    def _made_in(self, arm: Arm) -> Self:
        with located(f"arms[{arm.name}].set"):
            origin = Origin(arm_of=(self, arm), epidemic=self._origin.epidemic)
            in_arm = self.set_relative(arm.set, origin, arms=[])
        if self.contacts.kind != "mixed" and self.arms and arm != self.arms[0]:
            in_arm.keep_hazard_of(self.in_arm(self.arms[0]) if self.arms[0].set else self)
        return in_arm

    def partner_scale(self, people: Array | None = None) -> float:
        return self._origin.partner_scale or super().partner_scale(people)

    def keep_hazard_of(self, other: Model) -> None:
        """For a scenario that has just been made: fewer partners are not each more infectious."""
        contacts, others = self.contacts, other.contacts
        if (contacts.kind, contacts.between) == (others.kind, others.between):
            self._origin = replace(self._origin, partner_scale=other.partner_scale())

    def changed_from(self, years: float, settings: Mapping[str, Any]) -> Self:
        """For a run that has got that far. What holds before then is of no account.

        Parameters change as on a date, so that no earlier change overrules them.
        """
        settings = self._flattened(settings)
        outright = self.set_relative(settings)
        if not np.array_equal(outright.compiled.start, self.compiled.start):
            raise InputError("this changes the people at the start, which is past by then")
        numbers = {
            key: value
            for key, value in settings.items()
            if key.removeprefix("parameters.") in self.parameters and not isinstance(value, Mapping)
        }
        others = {key: value for key, value in settings.items() if key not in numbers}
        changed = self.set_relative(others) if numbers else outright
        for key, value in numbers.items():
            change = {"at": f"{years!r} years", "set": {key.removeprefix("parameters."): value}}
            try:
                changed = changed.set({"add.changes": change})
            except InputError:  # one that sets a programme's aim, say, cannot change on a date
                changed = changed.set_relative({key: value})
        changed = changed.set(_new_rounds(self, changed, years))
        changed.keep_hazard_of(self)
        return changed

    def date(self, key: str, amount: Amount, earliest: float = 0.0) -> float:
        """In years from time 0."""
        with located(key):
            return self.calendar.years_to(amount, self.compiled.values, earliest)

    @cached_property
    def settings(self) -> RunSettings:
        """[run] and [extinction], with their amounts worked out."""
        return run_settings(self, self.run, self.extinction)

    @property
    def defaults(self) -> Defaults:
        settings, question = self.settings, self.extinction
        return Defaults(
            seed=self.run.seed,
            every=settings.every,
            until=settings.until,
            introduce=question.introduce,
            start=question.start,
            resident=question.resident,
            epidemic=self._origin.epidemic,
        )

    @property
    def first_change(self) -> float:
        """The date of the first move, or change after time 0; infinite if there is none."""
        changes = [period.start for period in self.compiled.periods[1:]]
        return min(
            [*changes, *(move.first for move in self.compiled.table.moves)], default=math.inf
        )

    @property
    def meets_changes(self) -> bool:
        """Whether an introduction meets a dated change or a move, up to its horizon."""
        return self.first_change <= self.settings.horizon * _SAME_DATE

    @property
    def meets_dated_changes(self) -> bool:
        """As `meets_changes`, but for the cohorts' moves, which `without_changes` and R0 keep."""
        dates = [period.start for period in self.compiled.periods[1:]]
        dates += [move.first for move in self.compiled.table.moves if not move.cohorts]
        return min(dates, default=math.inf) <= self.settings.horizon * _SAME_DATE

    def without_changes(self) -> Self:
        """With the values of time 0 throughout, and no moves."""
        kept = [
            {"at": change.at, "set": change.set}
            for change in self.changes
            if change.set
            and change.at is not None
            and self.date("changes", change.at, -self.calendar.burn_in) <= 0
        ]
        description = f"Without its dated changes. {self.description}".strip()
        return self.set({"changes": kept, "description": description}) if self.changes else self

    @property
    def ends_on_an_intake(self) -> bool:
        """Whether cohorts move up at the very end of the run."""
        new_year, until = self.compiled.table.new_year, self.settings.until
        return bool(new_year and np.isclose(new_year.dates(until), until).any())

    @cached_property
    def aims(self) -> list[Aim]:
        """[[targets]], with their amounts worked out."""
        aims = []
        for index, target in enumerate(self.targets):
            with located(item_key("targets", index, target.name)):
                aims.append(target.aim(self))
        return aims

    @property
    def times(self) -> Array:
        """The reporting times, in years. The last interval is shorter if it has to be."""
        every, until = self.settings.every, self.settings.until
        # Rounding must not add a sliver of an interval where `every` divides `until`.
        intervals = math.ceil(until / every * (1 - 1e-9))
        return np.append(np.arange(intervals) * every, until)

    def set(self, settings: Mapping[str, Any] | None = None, /, **parameters: Any) -> Self:
        """A copy with parameters or dotted keys changed, as `--set` does. None removes a key."""
        given = dict(settings or {}) | parameters
        return self.from_data(self.to_dict(), self._origin, given) if given else self

    def with_rules(self, epidemic: Callable[..., Any]) -> Self:
        """A copy whose runs of `agents` are made by a subclass of `Epidemic`."""
        if not callable(epidemic):
            raise InputError(
                "expected a subclass of Epidemic, and not a model made from one", "model"
            )
        return self.from_data(self.to_dict(), replace(self._origin, epidemic=epidemic))

    def with_run(self, given: dict[str, Any]) -> Self:
        """As `set`, for the run's engines, runs and seed. Nothing else need be worked out anew."""
        if not given:
            return self
        with located("run"):
            parts: dict[str, Spec] = {"run": Run(**self.run.to_dict() | given)}
        if "runs" in given and self.extinction.runs:
            parts["extinction"] = Introduction(
                **self.extinction.to_dict() | {"runs": given["runs"]}
            )
        # pydantic's own copy keeps the compiled model, where that of `Spec` would compile again.
        copied = cast("Self", super(Spec, self).model_copy(update=parts))
        vars(copied).pop("settings", None)  # cached from the old run
        return copied

    def _repr_svg_(self) -> str | None:
        """A notebook shows a scenario as its flow diagram."""
        from ..models.describing.diagram import diagram

        drawn = diagram(self)
        return drawn and drawn.svg

    @property
    def files_read(self) -> tuple[str, ...]:
        """The files that it was read from."""
        return self._origin.files + data_paths(self.to_dict())

    def bundle(self) -> tuple[str, dict[str, bytes]]:
        """The scenario file's text, and the content of each data file that it names."""
        run = {key: plain_data(value) for key, value in self.run if value is not None}
        if self.run.main_job and "runs" not in self.run.model_fields_set:
            del run["runs"]  # written out, the default would overrule `main_job`
        data, files = bundled(self.to_dict())
        run["engines"] = self.settings.engines
        try:
            return tomli_w.dumps({"format": FORMAT} | data | {"run": run}), files
        except TypeError as error:  # only an arm's `set` can hold any value, such as None
            raise InputError(f"a scenario file cannot hold this: {error}", "arms") from None

    def to_toml(self) -> str:
        """The scenario as a file, with every run setting written out. `save` adds its data."""
        return self.bundle()[0]

    def save(self, path: str | PathLike[str]) -> None:
        """Write the scenario file, and beside it a copy of each data file that it names."""
        save_scenario(Path(path), *self.bundle(), self.files_read)


class StoredScenario(Scenario):
    """That of a saved result, if it would be refused today. It serves to show the result.

    Running it meets the refusal, unless `set` has answered that.
    """

    def needed_to_run(self) -> AbstractContextManager[None]:
        return suppress(InputError)

    def runnable(self) -> Scenario:  # type: ignore[override]
        return Scenario.from_data(self.to_dict(), self._origin)
