"""Each sort of person's acts, condom use and search for partners."""

import math
from collections.abc import Sequence

import numpy as np

from ....models.compiling.acts import for_kind, has_condoms_by_act
from ....models.compiling.sexual_contacts import ContactRows, contact_rows, has_one_off_sex
from ....models.model import Model
from ....models.schema.contacts import ONE_OFF
from ....models.schema.effects import Conduct, conduct, usual_condom_use
from ....models.schema.values import Features, TraitValues
from ....models.varying import Varying
from ...kernel.indexed_sets import NONE
from ...kernel.records import Records, records, table_of
from ...run_spec import RunSpec
from ..codes import BETA, DIAGNOSED, EDUCATED, FLAG_VALUES, GAMMA, LOGNORMAL, UNIFORM
from ..inputs import BehaviourRule, PartnershipKind, RowConduct, TraitLaw
from .curves import slot_of

_LEAST_RISK = 1e-3
_FLAGS = {"educated": EDUCATED, "diagnosed": DIAGNOSED}


def conduct_by_sort(model: Model, features: Features, kind: str = ONE_OFF) -> Conduct:
    """Each part is side by age band by activity class by flags."""
    agents = model.compiled.agents
    groups = model.contacts.between or [None]
    ages = agents.age_edges.tolist()
    shape = len(groups), len(ages), len(agents.levels.level), FLAG_VALUES
    if not any(change.is_aimed for change in features.behaviour):
        groups, ages = groups[:1], ages[:1]
    states = [
        [state for state, bit in _FLAGS.items() if flags & bit] for flags in range(FLAG_VALUES)
    ]
    conducts = [
        conduct(features, agents.levels.level, kind, flags_set, group, age)
        for group in groups
        for age in ages
        for flags_set in states
    ]
    parts = np.reshape(conducts, (len(groups), len(ages), FLAG_VALUES, len(Conduct._fields), -1))
    return Conduct(*(np.broadcast_to(part, shape) for part in parts.transpose(3, 0, 1, 4, 2)))


def behaviour_table(model: Model, periods: Sequence[Features]) -> Records[BehaviourRule]:
    kinds = [*periods[0].partnerships, ONE_OFF]
    table = records(BehaviourRule, len(periods), len(kinds), model.compiled.strata * FLAG_VALUES)
    for period, features in enumerate(periods):
        for kind, name in enumerate(kinds):
            by_sort = conduct_by_sort(model, features, name)
            for part in Conduct._fields:
                table[part][period, kind] = getattr(by_sort, part).ravel()
    if not has_one_off_sex(model, model.compiled):
        table["partners"] = 1  # partnerships take theirs from `supply_cells`
    return table


def _use_by_row(features: Features, contacts: ContactRows, kind: str) -> list[float]:
    """The usual condom use that `behaviour_table` leaves out."""
    use = usual_condom_use(features, kind)
    if isinstance(use, Varying):
        return [use if sexual else 0.0 for sexual in contacts.sexual]
    by_act = [*(for_kind(act.condom_use, kind) for act in features.acts.values()), 0.0]
    return [by_act[act] for act in contacts.act]


def conduct_by_row(spec: RunSpec, kinds: Records[PartnershipKind]) -> Records[RowConduct]:
    """Period by kind, with one-off contacts last, by row. It is empty if nothing thins events."""
    model, names = spec.model, [*spec.features[0].partnerships, ONE_OFF]
    condoms_vary = any(key[0] == "condoms" for values in spec.features for key in values.curves)
    if not (has_condoms_by_act(model) or condoms_vary or kinds["acts_curve"].any()):
        return records(RowConduct, 0, 0, 0)
    contacts = contact_rows(model, model.compiled)
    table = records(RowConduct, len(spec.periods), len(names), len(contacts.act))
    for period, features in enumerate(spec.features):
        for kind, name in enumerate(names):
            use = _use_by_row(features, contacts, name)
            table["condom_use"][period, kind] = use
            table["condom_curve"][period, kind] = [slot_of(features, share) for share in use]
    per_act = ~np.isnan(spec.periods[0].table.per_act)
    table["acts_curve"][:, :-1] = kinds["acts_curve"][..., None] * per_act
    return table


def _trait_law(trait: TraitValues | None) -> TraitLaw:
    if trait is None:
        return TraitLaw(distribution=NONE, first=0, second=0)
    if trait.mean is None or trait.sd is None:
        return TraitLaw(distribution=UNIFORM, first=trait.low or 0, second=trait.high or 0)
    mean, spread = trait.mean, (trait.sd / trait.mean) ** 2
    if trait.distribution == "gamma":
        return TraitLaw(distribution=GAMMA, first=1 / spread, second=mean * spread)
    if trait.distribution == "lognormal":
        variance = math.log1p(spread)
        centre = math.log(mean) - variance / 2
        return TraitLaw(distribution=LOGNORMAL, first=centre, second=math.sqrt(variance))
    size = mean * (1 - mean) / trait.sd**2 - 1
    return TraitLaw(distribution=BETA, first=mean * size, second=(1 - mean) * size)


def trait_laws(features: Features) -> Records[TraitLaw]:
    return table_of(TraitLaw, [_trait_law(trait) for trait in features.people.traits])


def risk_left(behaviour: Records[BehaviourRule], period: int, protection: float) -> float:
    """In a one-off contact of those who use condoms least. It is kept above 0, to divide by."""
    return max(1 - protection * behaviour["condom_use"][period, -1].min(), _LEAST_RISK)


def one_off_bound(behaviour: Records[BehaviourRule], period: int, protection: float) -> float:
    """The most acts with the least condom use, which no couple's one-off contact can exceed."""
    return behaviour["acts"][period, -1].max() * risk_left(behaviour, period, protection)
