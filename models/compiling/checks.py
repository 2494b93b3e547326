"""Checks that a model's person-level features fit together."""

from .. import limits
from ..care import cures_of
from ..compiled import CompiledModel
from ..declaration import Declaration
from ..errors import InputError, located, require_known, unknown
from ..language.spec import item_key
from ..programmes import is_taken
from ..schema.events import Event
from ..schema.people import TRAITS
from ..schema.strata import Mixing
from ..schema.values import (
    BehaviourValues,
    TestingValues,
    TraitValues,
)
from ..table import OUTSIDE
from .acts import check_acts, has_condoms_by_act
from .outsiders import check_outsiders
from .partner_levels import choosing_factors
from .partner_scale import pairing_varies
from .programme_checks import check_programmes
from .sexual_contacts import check_along, contact_rows, kinds_along


def _check_transmission(model: Declaration, compiled: CompiledModel, event: Event) -> None:
    """A contact event must say how it passes along each kind of contact that there is."""
    kind = model.contacts.kind
    if event.rate is None and event.duration is None and compiled.has_one_off_contacts:
        raise InputError("one-off and well-mixed contacts need a `rate`")
    if kind == "mixed":
        return
    along_partnerships = event.per_partner is not None or event.per_act is not None
    if model.has_spells:
        if not along_partnerships:
            raise InputError("contacts that have an end need `per_partner` or `per_act`")
    elif (kind == "timed") != (event.per_contact is not None):
        raise InputError(
            "timed contacts need `per_contact`, and the other kinds take none. If contacts "
            "have an `end`, every event can take `per_partner` or `per_act` instead"
        )
    named = kinds_along(compiled, event)
    kinds = [partnership for name, partnership in compiled.agents.kinds.items() if name in named]
    if event.per_act is not None and any(partnership.acts is None for partnership in kinds):
        raise InputError("`per_act` needs `acts`, a rate, for every kind of partnership")
    # `partner_scale` can turn a well-mixed rate into a hazard only if everyone pairs alike.
    varied = model.activity or model.partnerships or model.people.debut or model.contacts.same_sex
    varied = varied or choosing_factors(model) or pairing_varies(compiled)
    if kind == "partnerships" and varied and not along_partnerships:
        raise InputError("with such varied partnerships, give `per_act` or `per_partner`")


def _check_contacts(model: Declaration, compiled: CompiledModel) -> None:
    contacts, table = model.contacts, compiled.table
    if contacts.kind == "partnerships" and not compiled.agents.kinds:
        raise InputError(
            "partnerships need both 'form' and 'separate', as yearly rates", "contacts"
        )
    limits.within(len(compiled.agents.kinds), limits.KINDS, "kinds of partnership")
    if (model.partnerships or model.activity) and "kind" not in contacts.model_fields_set:
        raise InputError('[partnerships] and [activity] need kind = "partnerships"', "contacts")
    with located("contacts.same_sex"):
        for group in contacts.same_sex:
            require_known("group", group, contacts.between)
    for name, factor in model.strata.items():
        if contacts.given and (factor.partners or isinstance(factor.mixing, Mixing)):
            raise InputError(
                "the network says who has contact with whom, so `partners`, assortative mixing "
                "and matrices have nothing to steer",
                f"strata.{name}",
            )
        if factor.mixing == "opposite" and contacts.same_sex and choosing_factors(model):
            raise InputError("contacts.same_sex contradicts this", f"strata.{name}.mixing")
    if contacts.given:
        arrivals = (table.source == OUTSIDE).any()
        births = (table.products[:, 1:] != OUTSIDE).any()
        if arrivals or births:
            raise InputError("nobody can join a given network; use `replace = true` for turnover")
        went = table.products[:, 0]
        if ((compiled.sides[went] != compiled.sides[table.source]) & (went != OUTSIDE)).any():
            raise InputError("in a given network, no event can move a place to the other group")


def _check_testing(compiled: CompiledModel, testing: TestingValues) -> None:
    layout = compiled.layout
    for name in [*(testing.detects or ()), *testing.cures]:
        if not (members := layout.find(name)) or not compiled.table.infected[members].all():
            raise InputError(unknown("infected compartment", name, compiled.infected))
    if testing.cures:
        with located("cures"):
            cures_of(compiled.table, compiled.agents.features[0], [])
    if testing.retest_after and testing.retest_after.mean < limits.SHORTEST_REPEAT:
        raise InputError("must be at least an hour", "retest_after")


def _check_condoms(model: Declaration, compiled: CompiledModel) -> None:
    if model.condoms is None and any(change.extra_use for change in model.behaviour):
        raise InputError("`extra_use` needs a [condoms] table with their efficacy", "behaviour")
    keys = (key for features in compiled.in_every_mode.features for key in features.curves)
    instants = model.contacts.kind == "timed" and not model.has_spells
    if instants and any(key[0] == "condoms" for key in keys):
        problem = "the chances of a timed contact cannot vary with time; use [[changes]]"
        raise InputError(problem, "condoms.use")
    check_acts(model, compiled)


def _check_behaviour(model: Declaration, compiled: CompiledModel, change: BehaviourValues) -> None:
    if change.group is not None:
        if not model.contacts.between:
            raise InputError("this names one side of contacts.between, so give that", "group")
        with located("group"):
            require_known("side of contacts.between", change.group, model.contacts.between)
    edges = compiled.agents.age_edges
    for key, age in (("min_age", change.min_age), ("max_age", change.max_age)):
        if age is not None and age > edges[0] and age not in edges:
            raise InputError(
                f"behaviour changes between bands; add {age:g} to people.age_bands", key
            )
    if change.max_age is not None and change.max_age <= max(change.min_age, edges[0]):
        raise InputError("nobody is this young; max_age itself is excluded", "max_age")


def _check_trait(model: Declaration, name: str, trait: TraitValues) -> None:
    mean, sd = trait.mean or 0, trait.sd or 0
    if trait.distribution == "uniform":
        if (trait.low or 0) > (trait.high or 0):
            raise InputError("must not be below low", "high")
    elif not (mean > 0 and sd > 0):
        raise InputError("mean and sd must be above 0")
    if trait.distribution == "beta" and sd**2 >= mean * (1 - mean):
        raise InputError("a beta distribution needs mean < 1 and sd² < mean · (1 − mean)")
    is_a_share = trait.distribution in ("beta", "uniform") and (trait.high or 0) <= 1
    if name == "condom_use" and not is_a_share:
        raise InputError("this is a share, so give a beta distribution, or a uniform up to 1")
    require_room_for(name, model)


def require_room_for(trait: str, model: Declaration) -> None:
    """Refuse a personal trait that could have no effect."""
    if trait == "condom_use" and model.condoms is None:
        raise InputError("this needs a [condoms] table with their efficacy")
    if trait == "condom_use" and has_condoms_by_act(model):
        raise InputError("[acts] gives condom use; to make people differ, give `extra_use`")
    one_off = model.contacts.casual or not all(event.mixing for event in model.events)
    if trait == "partner_rate" and model.contacts.given and not one_off:
        raise InputError("the contacts are given, so this would change nobody's partners")


def _check_people(model: Declaration, compiled: CompiledModel) -> None:
    features = compiled.agents.features[0]
    for index, change in enumerate(features.behaviour):
        with located(item_key("behaviour", index)):
            _check_behaviour(model, compiled, change)
    for name, trait in zip(TRAITS, features.people.traits, strict=True):
        if trait is not None:
            with located(f"people.{name}"):
                _check_trait(model, name, trait)


def _check_counted(model: Declaration, compiled: CompiledModel) -> None:
    for name in model.counted:
        if not name.strip():
            raise InputError('give each event a name, such as "home visit"', "counted")
        if is_taken(name, compiled.table) or compiled.programme_counts.count(name) > 1:
            raise InputError(f"{name!r} already names something; choose another name", "counted")


def check_features(model: Declaration, compiled: CompiledModel) -> None:
    _check_counted(model, compiled)
    check_along(model, compiled)
    _check_contacts(model, compiled)
    check_outsiders(model, compiled)
    _check_people(model, compiled)
    along = compiled.table.event[contact_rows(model, compiled).along]
    for index, event in enumerate(model.events):
        if index in along:
            with located(item_key("events", index, event.name)):
                _check_transmission(model, compiled, event)
    for features in compiled.in_every_mode.features:
        with located("testing"):
            _check_testing(compiled, features.testing)
    check_programmes(model, compiled)
    _check_condoms(model, compiled)
