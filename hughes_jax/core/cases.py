"""One of the scenarios in which a building or a floor is assessed."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from hughes_jax.core.parameters import has_parameter, members, require_apart, with_parameters
from hughes_jax.errors import InputError, located


@dataclasses.dataclass(frozen=True)
class Case:
    """What is `shut` from the start, which numbers are `set`, and which `hazards` hold: by default all."""

    name: str
    shut: Sequence[str] = ()
    set: Mapping[str, float] = dataclasses.field(default_factory=dict)
    hazards: Sequence[str] | None = None

    def __post_init__(self) -> None:
        for key in ("shut", "hazards"):
            if isinstance(value := getattr(self, key), str):
                object.__setattr__(self, key, (value,))

    def numbers_in(self, problem: Any) -> Any:
        """The problem in this case, but with nothing more shut."""
        with located(f"scenario {self.name!r}"):
            require_apart(problem, self.set)
            problem = with_parameters(problem, self.set) if self.set else problem
            if self.hazards is None:
                return problem
            problem = problem.with_hazards(*self.hazards)
            held = tuple(f"hazards.{name}." for name in problem.hazards_that_hold)
            for name in self.set:
                if all(own.startswith("hazards.") and not own.startswith(held) for own in members(problem, name)):
                    raise InputError(f"It sets {name}, but that hazard is not among its hazards. Add it there.")
            return problem

    def also_set(self, problem: Any, names: Iterable[str]) -> list[str]:
        """The numbers that both it and these `names` would set."""
        mine, theirs = (
            {each for name in own if has_parameter(problem, name) for each in members(problem, name)}
            for own in (self.set, names)
        )
        return sorted(mine & theirs)

    def slips(self, changed: Any, known: Sequence[str]) -> list[str]:
        """Those of a problem with its numbers, besides the ones `known` without them."""
        return [
            f"scenario {self.name!r}: {note}" for note in (changed.slips() if self.set else ()) if note not in known
        ]

    def of(self, problem: Any) -> Any:
        """The problem in this case."""
        problem = self.numbers_in(problem)
        with located(f"scenario {self.name!r}"):
            problem.validate()
            return problem.with_shut(*self.shut) if self.shut else problem
