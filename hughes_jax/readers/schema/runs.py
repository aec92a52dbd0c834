"""What the table of any run of a study holds."""

import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import PlainValidator, model_validator

from hughes_jax.readers.schema.base import AnyCase, Number, Positive, lower
from hughes_jax.readers.schema.layouts import Files, LayoutTable, Moment, moment

DATA_KEYS = ("trajectories", "counts", "egress")


def _start(value: Any) -> str | float | datetime.datetime:
    if lower(value) in ("first-entry", "last-entry"):
        return lower(value)
    try:
        return moment(value)
    except ValueError as error:
        raise ValueError(str(error).replace("Expected", 'Expected "first-entry", "last-entry",')) from error


class RunKeys(LayoutTable):
    name: str | None = None
    role: Annotated[Literal["fit", "validate"], AnyCase] = "fit"
    trajectories: Files | None = None
    counts: Files | None = None
    egress: Files | None = None
    unit: Annotated[Literal["m", "cm", "mm"], AnyCase] | None = None
    frame_rate: Positive | None = None
    axis: Annotated[Literal["x", "y"], AnyCase] | None = None
    start: Annotated[str | float | datetime.datetime, PlainValidator(_start)] | None = None
    end: Moment | None = None
    exits: dict[str, str] = {}
    weight: Positive = 1.0
    lines: list[Number] | None = None

    @model_validator(mode="after")
    def _has_data(self) -> Self:
        given = self.given()
        if not set(DATA_KEYS) & set(given):
            raise ValueError("The run has no data. Name a file as trajectories, counts or egress")
        idle = {"unit", "axis", "lines"} & set(given) | ({"start"} if isinstance(self.start, str) else set())
        if idle and self.trajectories is None:
            raise ValueError(f"{', '.join(sorted(idle))} would be ignored, as the run has no trajectories. Remove it")
        if self.exits and not (self.counts or self.egress):
            raise ValueError("exits would be ignored, as the run has no counts or egress times. Remove it")
        return self

    @property
    def files(self) -> list[str]:
        """The data files that the run names."""
        return [table.file for kind in DATA_KEYS for table in getattr(self, kind) or ()]
