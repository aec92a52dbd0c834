"""The tables of a building's file."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, PrivateAttr, model_validator

from hughes_jax import limits
from hughes_jax.errors import located
from hughes_jax.files.schema.base import AnyCase, NonNegative, Number, Positive, Table, validated
from hughes_jax.files.schema.layouts import LayoutTable, Moment
from hughes_jax.files.schema.questions import Delay, Questions
from hughes_jax.files.schema.scenario import CrowdTable, Laws, ScenarioFile
from hughes_jax.files.text import PerhapsThousands, data_path, read_toml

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


class RoomDoorTable(Table):
    to: Name
    width: Positive
    name: Name | None = None
    shut: bool = False


class RoomTable(Named):
    size: Annotated[list[Positive], Pair]
    people: NonNegative = 0.0
    delay: Delay | None = None
    doors: list[RoomDoorTable] = []


class PassageTable(Named):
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


class InflowTable(LayoutTable):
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
    places: dict[str, Annotated[list[Number], Pair]] = {}


def _thousands(name: str, table: dict[str, Any]) -> list[str]:
    """Nobody counts people, or times a delay, to three decimals."""
    delay, people = table.get("delay"), table.get("people")
    seconds = [delay.get(key) for key in ("low", "high", "median", "scale")] if isinstance(delay, dict) else [delay]
    return [
        f"{name}: {key} = {value:.3f} is read as {value:g}. If you mean {1000 * value:.0f}, leave out the point."
        for key, values in (("people", people if isinstance(people, list) else [people]), ("delay", seconds))
        for value in values
        if isinstance(value, PerhapsThousands)
    ]


class BuildingFile(Laws, Questions):
    building: BuildingTable
    rooms: list[RoomTable] = []
    passages: list[PassageTable] = []
    arrivals: list[InflowTable] = []
    _slips: list[str] = PrivateAttr(default_factory=list)

    @model_validator(mode="before")
    @classmethod
    def _defaults_and_size(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        count = sum(len(data[key]) for key in ("rooms", "passages") if isinstance(data.get(key), list))
        limits.require_within(count, limits.WAYS, "rooms and passages", "Merge rooms that open on one passage.")
        return data if data.get("cost") else data | {"cost": {"law": "constant"}}

    @model_validator(mode="wrap")
    @classmethod
    def _with_slips(cls, data: Any, handler: Any) -> Any:
        file = handler(data)
        if isinstance(data, dict):
            tables = [
                (f"{kind}.{table['name']}", table) for kind in ("rooms", "passages") for table in data.get(kind, ())
            ]
            tables += [(f"arrivals.{table['at']}", table) for table in data.get("arrivals", ())]
            file._slips = [note for name, table in tables for note in _thousands(name, table)]
        return file

    @property
    def slips(self) -> list[str]:
        """Warnings of how numbers were written, which the numbers themselves no longer show."""
        return self._slips

    def data_paths(self, path: Path) -> list[Path]:
        """The files of arrivals that the building at `path` names."""
        return [data_path(path, table.file) for table in self.arrivals if table.file]


ProblemFile = ScenarioFile | BuildingFile


def is_building(data: dict[str, Any]) -> bool:
    """Whether a file's tables are a building's."""
    return "corridor" not in data and bool({"building", "rooms", "passages"} & set(data))


def read_problem(path: Path) -> tuple[ProblemFile, dict[str, Any]]:
    """A corridor's or a building's file: checked, and as it stands."""
    with located(path):
        data = read_toml(path)
        return validated(BuildingFile if is_building(data) else ScenarioFile, data), data
