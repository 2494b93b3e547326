"""The compartments that result when those in [initial] are split by the factors in [strata]."""

import math
from collections.abc import Mapping, Sequence
from itertools import product

from .. import limits
from ..errors import InputError, located, require_known
from ..layout import Selection, read_levels, suffix
from .strata import Factor

_WORDS_FOR_STRAIN = ("strain", "variant", "resistance", "genotype", "serovar", "serotype")


class Splitting:
    """`keys` are those of [initial], which may name levels too, as `I_male` does."""

    def __init__(
        self, keys: Sequence[str], strata: Mapping[str, Factor], infected: Sequence[str]
    ) -> None:
        limits.within(len(strata), limits.FACTORS, "factors in [strata]")
        self._strata = strata
        self.levels = {name: factor.names for name, factor in strata.items()}
        self._infected = {self._without_levels(name).base for name in infected}
        self.bases = list(dict.fromkeys(str(self.read(key).base) for key in keys))
        for name, factor in strata.items():
            with located(f"strata.{name}"):
                self._check(name, factor)

    def _without_levels(self, name: str) -> Selection:
        for end, letter in enumerate(name):
            if end and letter == "_" and (levels := read_levels(name[end:], self.levels)):
                return Selection(name[:end], levels)
        return Selection(name, {})

    def _applies(self, name: str, base: str | None) -> bool:
        factor = self._strata[name]
        if factor.only:
            return base in factor.only
        return base in self._infected or not factor.strains

    def read(self, key: str) -> Selection:
        """The declared compartment and the levels that a key of [initial] names."""
        base, levels = selection = self._without_levels(key)
        for name, level in levels.items():
            if not self._applies(name, base):
                problem = f"{level!r} is a level of {name}, which does not split {base!r}"
                raise InputError(problem, f"initial.{key}")
        return selection

    def _check(self, name: str, factor: Factor) -> None:
        if factor.strains is None and name.lower().removesuffix("s") in _WORDS_FOR_STRAIN:
            raise InputError(
                "add strains = true, so that a case passes its level on; or strains = false if "
                "this is a trait that everyone has, infected or not"
            )
        with located("only"):
            for base in factor.only:
                require_known("compartment", base, self.bases)
        if factor.strains and not factor.only and not self._infected & set(self.bases):
            raise InputError('strains split the compartments in `infected`, such as ["I"]')
        if factor.only and factor.strains is None and set(factor.only) <= self._infected:
            raise InputError(
                "this splits only the infected, so add strains = true if a case passes its level "
                "on, or strains = false if each new case draws one, as with symptoms"
            )

    def _require_distinct(self, groups: Sequence[str]) -> None:
        taken = dict.fromkeys(map(suffix, groups), "a group")
        taken |= dict.fromkeys(map(suffix, self.bases), "a compartment")
        for name, levels in self.levels.items():
            for level in levels:
                if suffix(level) in taken:
                    problem = f"{level!r} already names {taken[suffix(level)]}; choose another name"
                    raise InputError(problem, f"strata.{name}.levels")
                taken[suffix(level)] = f"a level of {name}"

    def parts(self, groups: Sequence[str]) -> dict[str, Selection]:
        """Every compartment, stratum by stratum."""
        self._require_distinct(groups)
        splits = {
            base: [name for name in self.levels if self._applies(name, base)] for base in self.bases
        }
        count = sum(
            math.prod(len(self.levels[name]) for name in factors) for factors in splits.values()
        )
        limits.within(count, limits.COMPARTMENTS, "compartments", "use fewer strata or levels")
        ordered = [
            Selection(base, dict(zip(factors, levels, strict=True)))
            for base, factors in splits.items()
            for levels in product(*(self.levels[name] for name in factors))
        ]
        shared = [
            name for name in self.levels if all(name in factors for factors in splits.values())
        ]
        ordered.sort(
            key=lambda part: [self.levels[factor].index(part.levels[factor]) for factor in shared]
        )
        parts = {
            "".join([str(part.base), *map(suffix, part.levels.values())]): part for part in ordered
        }
        if len(parts) < len(ordered):
            raise InputError("two compartments would have the same name; rename a level", "strata")
        return parts
