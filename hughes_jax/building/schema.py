"""The tables of a building's file, and of its runs in a study. It imports no JAX."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr, model_validator

from hughes_jax import limits
from hughes_jax.core.distributions import Distribution
from hughes_jax.errors import located
from hughes_jax.readers.schema.base import AnyCase, NonNegative, Number, Positive, Table, validated
from hughes_jax.readers.schema.laws import CrowdTable, Laws
from hughes_jax.readers.schema.layouts import LayoutTable, Moment
from hughes_jax.readers.schema.questions import ClosureTable, Delay, Name, Named, Pair
from hughes_jax.readers.schema.runs import RunKeys
from hughes_jax.readers.schema.safety import AssessedFile
from hughes_jax.readers.schema.storeys import Copy, copies_of, pattern_of
from hughes_jax.readers.toml import data_path, thousands_in


class RoomDoorTable(Table):
    to: Name
    width: Positive
    name: Name | None = None
    shut: bool = False
    flow: Positive | None = None


class OfPeople(Table):
    @model_validator(mode="before")
    @classmethod
    def _all_alike(cls, data: Any) -> Any:
        if isinstance(data, dict) and (keys := {"speed_factor", "exits", "detour"} & set(data)):
            raise ValueError(
                f"{min(keys)} is for the [[crowds]] and [[arrivals]] of a floor. In a building everyone walks alike "
                "and knows every exit. Draw it as a [floor], with [[levels]] if it has several"
            )
        return data


class RoomTable(OfPeople, Named):
    size: Annotated[list[Positive], Pair]
    people: NonNegative = 0.0
    delay: Delay | None = None
    doors: list[RoomDoorTable] = []


class PassageTable(OfPeople, Named):
    from_: Name = Field(alias="from")
    to: Name
    length: Positive
    width: Positive
    kind: Annotated[Literal["level", "stairs"], AnyCase] = "level"
    from_door: Positive | None = None
    to_door: Positive | None = None
    people: NonNegative | None = None
    crowd: CrowdTable | None = None
    delay: Delay | None = None
    shut: Annotated[bool | Literal["from", "to"], AnyCase] = False
    from_flow: Positive | None = None
    to_flow: Positive | None = None


PLACES = {"rooms": RoomTable, "passages": PassageTable}


class InflowTable(OfPeople, LayoutTable):
    at: Name
    name: Name | None = None
    times: Annotated[list[NonNegative], Field(min_length=1)] | None = None
    people: list[NonNegative] | None = None
    file: str | None = None
    where: Annotated[dict[str, str | int], Field(max_length=1)] = {}
    start: Moment | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.times is None) == (self.file is None):
            raise ValueError("Give either times or a file of them")
        idle = {"people"} if self.file else {"columns", "units", "sheet", "where", "start"}
        if stated := idle & self.model_fields_set:
            raise ValueError(f"{min(stated)} would be ignored with {'a file' if self.file else 'times'}. Remove it")
        return self


class BuildingTable(Table):
    exits: Annotated[list[Name], Field(min_length=1)]
    shut: list[Name] = []
    boundary_layer: NonNegative | None = None
    places: dict[str, Annotated[list[Number], Pair]] = {}


def _checked(kind: str, copy: Copy) -> Table:
    with located(copy.place(kind)):
        return validated(PLACES[kind], copy.table)


def _patterns(kind: str, table: dict[str, Any]) -> list[str]:
    name, doors = f"{kind}.{pattern_of(table['name'])}", table.get("doors", [])
    return [name, *(f"{name}.doors.{pattern_of(door.get('name', door['to']))}" for door in doors)]


class BuildingFile(AssessedFile):
    building: BuildingTable
    rooms: list[RoomTable] = []
    passages: list[PassageTable] = []
    arrivals: list[InflowTable] = []
    closures: list[ClosureTable] = []
    _repeated: list[str] = PrivateAttr(default_factory=list)

    @model_validator(mode="wrap")
    @classmethod
    def _spelt_out(cls, data: Any, handler: Any) -> Any:
        if not isinstance(data, dict):
            return handler(data)
        kinds = [kind for kind in PLACES if isinstance(data.get(kind), list)]
        copies = {kind: copies_of(kind, data[kind]) for kind in kinds}
        count = sum(map(len, copies.values()))
        limits.require_within(count, limits.WAYS, "rooms and passages", "Merge rooms that open on one passage.")
        tables = {kind: [_checked(kind, copy) for copy in own] for kind, own in copies.items()}
        file = handler(data | tables | ({} if data.get("cost") else {"cost": {"law": "constant"}}))
        names = [f"{kind}.{copy.table['name']}" for kind, own in copies.items() for copy in own]
        file._slips, once = thousands_in(data), [name for name in names if "{n}" in name]
        file._slips += [f"{name} has no storeys, so it stands once. Add storeys = [FIRST, LAST]." for name in once]
        repeated = {(kind, copy.origin) for kind, own in copies.items() for copy in own if copy.storey is not None}
        file._repeated = [name for kind, k in sorted(repeated) for name in _patterns(kind, data[kind][k])]
        return file

    @property
    def repeated(self) -> list[str]:
        """A dotted pattern for each table that has storeys, and for each of its doors."""
        return self._repeated

    @property
    def has_random_delays(self) -> bool:
        return any(
            each.delay and isinstance(each.delay.value(), Distribution) for each in (*self.rooms, *self.passages)
        )

    def data_paths(self, path: Path) -> list[Path]:
        """The files of arrivals that the building at `path` names."""
        return [data_path(path, table.file) for table in self.arrivals if table.file] + super().data_paths(path)


def is_own(data: dict[str, Any]) -> bool:
    """Whether a file's tables are a building's."""
    return "corridor" not in data and bool({"building", "rooms", "passages"} & set(data))


class BuildingRun(RunKeys):
    building: str | None = None


class BuildingSetting(Laws):
    building: BuildingFile | None = None
    """The study's own building, for the runs that name none."""

    @model_validator(mode="wrap")
    @classmethod
    def _gather_building(cls, data: Any, handler: Any) -> Any:
        if not (isinstance(data, dict) and is_own(data)):
            return handler(data)
        own = {key: data[key] for key in ("building", "rooms", "passages", "arrivals", "closures") if key in data}
        study = {key: value for key, value in data.items() if key not in own}
        return handler(study | {"building": validated(BuildingFile, own)})


def is_own_run(study: BuildingSetting, run: BuildingRun) -> bool:
    return bool(run.building or study.building)


def check_run(study: BuildingSetting, run: BuildingRun) -> None:
    if stated := run.model_fields_set - set(BuildingRun.model_fields) | {"trajectories"} & run.model_fields_set:
        raise ValueError(
            f"{min(stated)} would be ignored: a run in a building has only counts or egress times. Remove it"
        )


def study_files(study: Any) -> list[str]:
    """Those that its buildings are read from."""
    names = [run.building for run in study.runs if run.building]
    return names + [table.file for table in (study.building.arrivals if study.building else ()) if table.file]


def idle_tables(study: Any) -> list[str]:
    def has_stairs(run: Any) -> bool:
        return is_own_run(study, run) or bool(run.floor_in(study))

    return ["stairs"] if study.stairs and not any(map(has_stairs, study.runs)) else []
