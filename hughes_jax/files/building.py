"""From a building's file to the model."""

from pathlib import Path
from typing import Any

from hughes_jax.errors import InputError, located, warn
from hughes_jax.files import schema
from hughes_jax.files.text import data_path
from hughes_jax.model.building import Building
from hughes_jax.model.crowd import Arrivals, Crowd
from hughes_jax.model.parts import Closure, Inflow, Passage, Room, RoomDoor


def _delay(table: schema.RoomTable | schema.PassageTable) -> dict[str, Any]:
    return {"delay": table.delay and table.delay.value()}


def _passage(table: schema.PassageTable) -> Passage:
    with located(f"passage {table.name!r}"):
        if table.crowd is not None and table.crowd.edges is None:
            raise InputError("A passage's crowd is given by edges and density.")
        crowd = table.crowd and Crowd(**table.crowd.given())
    given: dict[str, Any] = {**table.given(), **_delay(table), "crowd": crowd}
    return Passage(**given)


def _room(table: schema.RoomTable) -> Room:
    given: dict[str, Any] = {**table.given(), **_delay(table), "doors": [RoomDoor(**d.given()) for d in table.doors]}
    return Room(**given)


def _inflow(table: schema.InflowTable, path: Path) -> Inflow:
    with located(f"arrivals at {table.at!r}"):
        times = table.times
        if table.file is not None:
            from hughes_jax.readers.arrivals import arrival_times_in  # most buildings need no reader
            from hughes_jax.readers.source import DataFile

            file = DataFile(data_path(path, table.file), table.columns, table.units, table.sheet)
            times, _ = arrival_times_in(file, table.where, table.start or 0.0)
        return Inflow(
            table.at, Arrivals.from_times(times) if table.people is None else Arrivals(times, table.people), table.name
        )


def build_building(file: schema.BuildingFile, path: Path, laws: dict[str, Any]) -> Building:
    """The building of a checked file at `path`, under `laws`."""
    warn(*file.slips)
    parts = (
        list(map(_passage, file.passages)),
        list(map(_room, file.rooms)),
        [_inflow(table, path) for table in file.arrivals],
    )
    closures = [Closure(**table.given()) for table in file.closures]
    return Building(
        file.building.exits, *parts, shut=file.building.shut, closures=closures, repeated=file.repeated, **laws
    )
