"""Where the modules of earlier releases went. Their old paths stay importable."""

import importlib
import importlib.abc
import importlib.machinery
import sys
from types import ModuleType
from typing import Any

MOVED: dict[str, tuple[str, ...]] = {
    "analysis.designs": ("analysis.samples",),
    "analysis.evidence": ("calibration.loss",),
    "analysis.fit": ("calibration.fit",),
    "analysis.objective": ("calibration.objective",),
    "analysis.observations": ("calibration.observations",),
    "analysis.optimise": ("calibration.search",),
    "analysis.result": ("calibration.result", "calibration.doubts"),
    "analysis.space": ("calibration.space",),
    "analysis.tracks": ("calibration.tracks",),
    "analysis.trajectories": ("calibration.observing",),
    "analysis.uncertainty": ("calibration.jackknife",),
    "files.measurements": ("readers.counts", "readers.egress", "readers.speed_density"),
    "files.trajectories": ("readers.trajectories",),
}
"""Each old module, and the modules that now hold its names."""


class _OldPaths(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> importlib.machinery.ModuleSpec | None:
        package, _, name = fullname.partition(".")
        return importlib.machinery.ModuleSpec(fullname, self) if package == __package__ and name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        for new in MOVED[module.__name__.partition(".")[2]]:
            names = vars(importlib.import_module(f"{__package__}.{new}"))
            vars(module).update({name: value for name, value in names.items() if not name.startswith("_")})


def keep_old_paths() -> None:
    """Answer imports of the old modules. It is asked only after Python has found no such file."""
    sys.meta_path.append(_OldPaths())
