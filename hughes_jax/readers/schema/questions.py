"""The tables that any kind of problem may have: delays, closures, uncertain inputs and a design."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PrivateAttr, model_validator

from hughes_jax.core.distributions import NAMED, Distribution
from hughes_jax.errors import InputError, located
from hughes_jax.readers.schema.base import (
    AnyCase,
    DottedKeys,
    NonNegative,
    Number,
    Positive,
    Range,
    Table,
    lower,
    validated,
)
from hughes_jax.readers.schema.laws import Laws
from hughes_jax.readers.toml import thousands_in


class DistributionTable(Table):
    law: Annotated[str, AnyCase]
    percentiles: Annotated[dict[str, Number], DottedKeys] | None = None
    low: Number | None = None
    high: Number | None = None
    median: Number | None = None
    sigma: Number | None = None
    scale: Number | None = None
    shape: Number | None = None
    mean: Number | None = None
    deviation: Number | None = None
    after: Number | None = None
    at_most: Number | None = None

    def built(self) -> Distribution:
        return Distribution(**self.given())

    @model_validator(mode="after")
    def _is_a_distribution(self) -> Self:
        try:
            self.built()
        except InputError as error:
            raise ValueError(str(error)) from error
        return self


def _seconds_or_law(value: Any) -> Any:
    if isinstance(value, str) and lower(value) in NAMED:
        return {"law": value}
    return value if isinstance(value, dict) else {"law": "uniform", "low": value, "high": value}


class DelayTable(DistributionTable):
    """Seconds are held as a uniform law of no width."""

    def value(self) -> Distribution | float:
        if self.low is not None and self.low == self.high:
            return self.low + (self.after or 0.0)
        return self.built()


Delay = Annotated[DelayTable, BeforeValidator(_seconds_or_law)]


class DesignTable(Table):
    free: Annotated[dict[str, Range], DottedKeys, Field(min_length=1)]
    total: Number | None = None
    target: Number | None = None
    of: str | None = None
    over: Annotated[Literal["scenarios", "losses"], AnyCase] | None = None
    step: Positive | None = None
    quantile: Annotated[Number, Field(gt=0, lt=1)] | None = None
    draw_delays: bool | None = None

    @model_validator(mode="after")
    def _one_goal(self) -> Self:
        if self.total is not None and self.target is not None:
            raise ValueError("Give a total or a target, not both")
        if self.target is not None and self.of != "margin" and not (self.target > 0 or self.target == 0 and self.of):
            raise ValueError("target must be above 0")
        if self.draw_delays is not None and self.quantile is None:
            raise ValueError("draw_delays would be ignored without a quantile. Remove it, or add one")
        return self


class ProblemFile(Laws):
    """What the file of any kind of problem may hold."""

    title: str | None = None
    uncertain: Annotated[dict[str, DistributionTable], DottedKeys] = {}
    design: DesignTable | None = None
    _slips: list[str] = PrivateAttr(default_factory=list)

    @model_validator(mode="wrap")
    @classmethod
    def _with_slips(cls, data: Any, handler: Any) -> Any:
        file = handler(data)
        file._slips = thousands_in(data)
        return file

    @property
    def slips(self) -> list[str]:
        """A sentence for each thing that is written in a way that is seldom meant."""
        return self._slips

    @model_validator(mode="after")
    def _has_what_a_design_is_over(self) -> Self:
        if self.design and self.design.over == "scenarios" and not getattr(self, "scenarios", None):
            raise ValueError('design: over = "scenarios" needs [[scenarios]], in a building or a floor')
        return self

    @property
    def has_random_delays(self) -> bool:
        return False

    def data_paths(self, path: Path) -> list[Path]:
        """The other files that the file at `path` names."""
        return []


Name = Annotated[str, AfterValidator(lambda name: name.strip()), Field(min_length=1)]
Pair = Field(min_length=2, max_length=2)


class Named(Table):
    """A table whose errors say which one it is, by name and not only by number."""

    name: Name

    @model_validator(mode="wrap")
    @classmethod
    def _with_name(cls, data: Any, handler: Any) -> Any:
        if not (isinstance(data, dict) and isinstance(data.get("name"), str)):
            return handler(data)
        with located(repr(data["name"])):
            return validated(handler, data)


class ClosureTable(Named):
    shut: Name | Annotated[list[Name], Field(min_length=1)]
    at: NonNegative
    until: Positive | None = None
