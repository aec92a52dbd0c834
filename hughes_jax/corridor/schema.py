"""The tables of a corridor's file, and of its runs in a study. It imports no JAX."""

from typing import Annotated, Any, Self

from pydantic import AfterValidator, PlainValidator, model_validator

from hughes_jax.readers.schema.base import (
    NonNegative,
    Positive,
    Range,
    Table,
    in_order,
    is_number,
    lower,
)
from hughes_jax.readers.schema.laws import CrowdTable, Laws
from hughes_jax.readers.schema.questions import ProblemFile
from hughes_jax.readers.schema.runs import RunKeys


def _end(value: Any) -> str | float:
    if lower(value) in ("open", "wall", "entrance") or (is_number(value) and value > 0):
        return lower(value)
    raise ValueError(f'Expected "open", "wall", "entrance" or a door\'s width above 0, not {value!r}')


End = Annotated[str | float, PlainValidator(_end)]


class CorridorTable(Table):
    extent: Range | None = None
    width: Positive | None = None
    left: End | None = None
    right: End | None = None


class ArrivalsTable(Table):
    times: Annotated[list[NonNegative], AfterValidator(in_order)]
    people: Annotated[list[NonNegative], AfterValidator(in_order)] | None = None


def check_layout(corridor: CorridorTable, crowd: CrowdTable | None) -> None:
    """Refuse a corridor with no extent or no exit, and a crowd outside it."""
    if corridor.extent is None:
        raise ValueError("corridor.extent is missing. Give the two ends in metres, such as [0.0, 40.0]")
    if {corridor.left, corridor.right} <= {"wall", "entrance"}:
        raise ValueError('The corridor has no exit. Make corridor.left or corridor.right "open" or a door\'s width')
    places = [] if crowd is None else crowd.edges or crowd.positions or []
    if any(not corridor.extent[0] <= place <= corridor.extent[1] for place in places):
        raise ValueError(
            f"The crowd reaches from {min(places):g} to {max(places):g} m, outside the corridor. Keep crowd.edges or "
            f"crowd.positions within corridor.extent, {corridor.extent}"
        )


class Setting(Laws):
    corridor: CorridorTable = CorridorTable()
    crowd: CrowdTable | None = None
    arrivals: ArrivalsTable | None = None


class ScenarioFile(Setting, ProblemFile):
    @model_validator(mode="after")
    def _complete(self) -> Self:
        check_layout(self.corridor, self.crowd)
        if self.stairs is not None:
            raise ValueError("[stairs] would be ignored, as a corridor has none. Remove it")
        if self.crowd is None and self.arrivals is None:
            raise ValueError("There is no [crowd] and no [arrivals]. For an empty corridor give a density of 0")
        return self


class CorridorRun(RunKeys):
    corridor: CorridorTable = CorridorTable()
    crowd: CrowdTable | None = None
    arrivals: ArrivalsTable | None = None

    def corridor_in(self, study: Setting) -> CorridorTable:
        """The study's corridor with the run's keys laid over it."""
        return study.corridor.model_copy(update=self.corridor.given())


def is_own(data: dict[str, Any]) -> bool:
    """Whatever is of no other kind."""
    return True


def is_own_run(study: Any, run: Any) -> bool:
    return True


def check_run(study: Setting, run: CorridorRun) -> None:
    if stated := run.model_fields_set - set(CorridorRun.model_fields) - {"building"}:
        raise ValueError(f"{min(stated)} would be ignored, as the run is in a corridor. Remove it")
    crowd = run.crowd or (None if run.trajectories else study.crowd)
    check_layout(run.corridor_in(study), crowd)
    if not (run.trajectories or crowd or run.arrivals or study.arrivals):
        raise ValueError("Counts and egress times do not say where people stood. Give the run a crowd")


def study_files(study: Any) -> list[str]:
    return []


def idle_tables(study: Any) -> list[str]:
    stated = [table for table in ("crowd", "arrivals") if getattr(study, table)]
    return [table for table in stated if all(run.trajectories or getattr(run, table) for run in study.runs)]
