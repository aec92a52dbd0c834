"""One run of a study, from its data files to an observation."""

import dataclasses
import datetime
from pathlib import Path
from typing import Any

from hughes_jax.calibration.drills import ALL, Drill, proper_name
from hughes_jax.calibration.observations import SIDES, Observation
from hughes_jax.calibration.observing import observe
from hughes_jax.errors import InputError, listed, located, suggestion, warn
from hughes_jax.files import schema
from hughes_jax.files.scenario import build_arrivals, build_crowd
from hughes_jax.files.text import data_path
from hughes_jax.model.building import Building
from hughes_jax.model.corridor import Corridor
from hughes_jax.model.scenario import Scenario
from hughes_jax.readers.clock import on_clock
from hughes_jax.readers.counts import COUNTS, counts_in
from hughes_jax.readers.egress import EGRESS, egress_in
from hughes_jax.readers.source import DataFile, is_workbook
from hughes_jax.readers.tallies import tallies_in
from hughes_jax.readers.track_table import TRACKS
from hughes_jax.readers.trajectories import tracks_in
from hughes_jax.readers.units import folded
from hughes_jax.readers.window import Window

_KINDS = {"trajectories": TRACKS, "counts": COUNTS, "egress": EGRESS}


def data_file(study: Path, table: schema.FileTable) -> DataFile:
    """A file of a study with the layout that is stated for it."""
    return DataFile(data_path(study, table.file), table.columns, table.units, table.sheet)


def _files(study: Path, run: schema.RunTable, kind: str) -> list[DataFile]:
    """The run's files of one kind. Its `columns`, `units` and `sheet` go to every file that they can be meant for."""
    kinds = [_KINDS[name] for name in _KINDS if getattr(run, name)]

    def meant(stated: dict[str, Any]) -> dict[str, Any]:
        return {r: v for r, v in stated.items() if _KINDS[kind].has_role(r) or not any(k.has_role(r) for k in kinds)}

    def is_book(name: str) -> bool:
        with located(data_path(study, name)):
            return is_workbook(data_path(study, name))

    files = []
    for table in getattr(run, kind):
        sheet = run.sheet if run.sheet and (is_book(table.file) or not any(map(is_book, run.files))) else None
        layout = (meant(run.columns) | table.columns, meant(run.units) | table.units, table.sheet or sheet)
        files.append(DataFile(data_path(study, table.file), *layout))
    if len(set(map(repr, files))) < len(files):
        raise InputError(f"{kind} lists a file twice. List it once.")
    return files


def _from_tracks(study: Path, run: schema.RunTable, corridor: Corridor, name: str) -> tuple[Observation, float | None]:
    """The observation, and the run's end in seconds on the clock of the tracks."""
    files = _files(study, run, "trajectories")
    tracks, clock, sources = tracks_in(files, run.unit, run.frame_rate)
    with located(listed(file.path for file in files)):
        start, end = (on_clock(t, clock) if isinstance(t, datetime.datetime) else t for t in (run.start, run.end))
        assert not isinstance(end, str)
        options: dict[str, Any] = {"axis": run.axis, "lines": run.lines or (), "name": name, "role": run.role}
        found = observe(tracks, corridor, start=start, end=end, **options)
    crowd = found.crowd if run.crowd is None else build_crowd(run.crowd, corridor)
    arrivals = build_arrivals(run.arrivals) or found.arrivals
    return dataclasses.replace(found, crowd=crowd, arrivals=arrivals, sources=tuple(sources)), end


def _with_exits(found: Observation, study: Path, run: schema.RunTable, window: Window) -> Observation:
    """With the run's counts and egress times, which take the place of what its tracks say of the exits."""
    assert found.corridor is not None
    exits, found = found.corridor.exits, dataclasses.replace(found, egress=None, field=None, lost=0)
    if run.counts is not None:
        counts, lines, sources = counts_in(_files(study, run, "counts"), window, None if exits[1:] else SIDES[exits[0]])
        found = dataclasses.replace(found, counts=counts, lines=found.lines + lines, sources=(*found.sources, *sources))
    if run.egress is not None:
        egress, sources = egress_in(_files(study, run, "egress"), window)
        found = dataclasses.replace(found, egress=egress, sources=(*found.sources, *sources))
    return found


def _warn_of_missing_people(found: Observation | Drill, scenario: Any) -> None:
    people, out = scenario.head_count(), found.seen_out(scenario)
    if inside := found.observed_in(scenario)["still_inside"]:
        warn(f"{found.name}: {inside:.3g} of {people:.4g} people are not seen to leave, so the run is unfinished.")
    elif abs(people - out) >= 0.99:
        warn(f"{found.name}: {out:g} people leave a crowd of {people:.4g}. The difference is taken for rounding.")


def read_drill(study: Path, run: schema.RunTable, name: str, building: Building) -> Drill:
    """Read and check a run of a building."""
    assert not isinstance(run.start, str)
    known, stated = (ALL, *building.plan.exits, *building.plan.door_names), {folded(v): k for k, v in run.exits.items()}

    def place_of(text: str) -> str | None:
        found = proper_name(building, stated.get(folded(text), text))
        return found if found in known else None

    if unknown := [key for key in run.exits if proper_name(building, key) not in known]:
        raise InputError(f"exits names {unknown[0]!r}, which is no exit or door. {suggestion(unknown[0], known)}")
    files = (_files(study, run, kind) if getattr(run, kind) else [] for kind in ("counts", "egress"))
    tallies, is_cut, sources = tallies_in(
        next(files), next(files), Window(run.start or 0.0, run.end, run.frame_rate), place_of
    )
    drill = Drill(
        tallies=tallies,
        building=building,
        name=name,
        role=run.role,
        weight=run.weight,
        is_cut=is_cut,
        sources=tuple(sources),
    )
    drill.check(building)
    _warn_of_missing_people(drill, building)
    return drill


def read_run(study: Path, file: schema.StudyFile, run: schema.RunTable, name: str) -> Observation:
    """Read and check a run of the study at the path `study`."""
    corridor, exits = Corridor(**file.corridor_of(run).given()), dict(run.exits.items())
    if run.trajectories is None:
        assert not isinstance(run.start, str)
        crowd, arrivals = build_crowd(run.crowd or file.crowd, corridor), build_arrivals(run.arrivals or file.arrivals)
        found = Observation(corridor=corridor, crowd=crowd, arrivals=arrivals, name=name, role=run.role)
        window = Window(run.start or 0.0, run.end, run.frame_rate, exits)
    else:
        found, end = _from_tracks(study, run, corridor, name)
        window = Window(found.start, end, run.frame_rate, exits, elapsed=True)
    if run.counts or run.egress:
        found = _with_exits(found, study, run, window)
    assert found.crowd is not None
    scenario = Scenario(corridor, found.crowd, arrivals=found.arrivals)
    with located(data_path(study, run.files[-1])):
        found.check(corridor, scenario.head_count())
    if run.counts or run.egress:
        _warn_of_missing_people(found, scenario)
    return dataclasses.replace(found, weight=run.weight)
