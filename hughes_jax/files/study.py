"""A study file, with its data files, as the arguments of `fit`."""

import dataclasses
from pathlib import Path
from typing import Any

import optax

from hughes_jax.analysis.evidence import Weights
from hughes_jax.analysis.fit import fit
from hughes_jax.analysis.observations import Observation, SpeedDensity
from hughes_jax.analysis.result import Fit
from hughes_jax.analysis.trajectories import observe
from hughes_jax.files import schema
from hughes_jax.files.measurements import read_counts, read_egress, read_speed_density
from hughes_jax.files.scenario import build_arrivals, build_crowd, build_laws
from hughes_jax.files.text import data_path, located
from hughes_jax.files.trajectories import read_trajectories
from hughes_jax.model.corridor import Corridor
from hughes_jax.model.crowd import Crowd
from hughes_jax.model.scenario import Scenario
from hughes_jax.solvers.smooth import Smooth

ADAM_LEARNING_RATE = 0.03


@dataclasses.dataclass(frozen=True)
class Study:
    """Starting laws, observations, and the options of the `[fit]` table."""

    title: str
    scenario: Scenario
    observations: list[Observation | SpeedDensity]
    options: dict[str, Any]

    def fit(self, **options: Any) -> Fit:
        """Fit the study. `options` are those of `hughes_jax.fit`, and override the file's."""
        return fit(self.scenario, self.observations, **self.options | options)


def _observation(path: Path, file: schema.StudyFile, run: schema.RunTable, name: str) -> Observation:
    corridor = Corridor(**file.corridor_of(run).given())
    if run.trajectories is None:
        crowd, arrivals = build_crowd(run.crowd or file.crowd, corridor), build_arrivals(run.arrivals or file.arrivals)
        found = Observation(corridor=corridor, crowd=crowd, arrivals=arrivals, name=name, role=run.role)
    else:
        source = data_path(path, run.trajectories)
        tracks = read_trajectories(source, unit=run.unit, frame_rate=run.frame_rate)
        with located(source):
            found = observe(
                tracks,
                corridor,
                axis=run.axis,
                start=run.start,
                end=run.end,
                lines=run.lines or (),
                name=name,
                role=run.role,
            )
        crowd = found.crowd if run.crowd is None else build_crowd(run.crowd, corridor)
        found = dataclasses.replace(found, crowd=crowd, arrivals=build_arrivals(run.arrivals) or found.arrivals)
        if run.counts or run.egress:  # then the tracks give only the crowd and the arrivals
            found = dataclasses.replace(found, egress=None, field=None, lines=())
    window: dict[str, Any] = {} if run.trajectories else {"start": run.start or 0.0, "end": run.end}
    if run.counts is not None:
        counts, lines = read_counts(data_path(path, run.counts), **window)
        found = dataclasses.replace(found, counts=counts, lines=lines)
    if run.egress is not None:
        found = dataclasses.replace(found, egress=read_egress(data_path(path, run.egress), **window))
    assert found.crowd is not None
    with located(data_path(path, run.files[-1])):
        found.check(corridor, Scenario(corridor, found.crowd, arrivals=found.arrivals).head_count())
    return found


def _options(table: schema.FitTable) -> dict[str, Any]:
    options = {
        key: value
        for key, value in table.given().items()
        if key in ("free", "bounds", "loss", "starts", "max_iterations")
    }
    options["weights"] = Weights(**table.weights.given())
    if table.optimizer == "adam":
        options["optimizer"] = optax.adam(table.learning_rate or ADAM_LEARNING_RATE)
    if table.particles is not None:
        options["method"] = Smooth(table.particles)
    return options


def load_study(path: str | Path) -> Study:
    """Read a study and all the data files that it names."""
    path = Path(path)
    file = schema.read_document(schema.StudyFile, path)
    with located(path):
        observations: list[Observation | SpeedDensity] = []
        for run in file.runs:
            name = run.name or Path(run.files[0]).stem
            with located(f"run {name!r}"):
                observations.append(_observation(path, file, run, name))
        for table in file.speed_density:
            observations.append(
                read_speed_density(data_path(path, table.file), lane_width=table.lane_width, name=table.name)
            )
        # Every run brings its own corridor, so this one only carries the laws.
        stand_in = Corridor((0.0, 1.0))
        scenario = Scenario(stand_in, Crowd.empty(stand_in), **build_laws(file))
        return Study(file.title or path.stem, scenario, observations, _options(file.fit))
