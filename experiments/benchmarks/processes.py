"""Wall time and peak memory of a new process."""

import dataclasses
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path


@dataclasses.dataclass(frozen=True)
class Finished:
    seconds: float
    peak_bytes: float
    """NaN where the system does not tell, as on Windows."""
    printed: str


def run_python(arguments: Sequence[str], folder: Path, variables: Mapping[str, str], status: int = 0) -> Finished:
    """Run Python in `folder` with more environment `variables`. Any other `status` is an error."""
    environment = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"} | dict(variables)
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        start, peak = time.perf_counter(), float("nan")
        process = subprocess.Popen([sys.executable, *arguments], cwd=folder, env=environment, stdout=out, stderr=err)
        if hasattr(os, "wait4"):
            _, code, usage = os.wait4(process.pid, 0)
            process.returncode = os.waitstatus_to_exitcode(code)
            peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        process.wait()
        seconds = time.perf_counter() - start
        for file in (out, err):
            file.seek(0)
        if process.returncode != status:
            raise RuntimeError(err.read())
        return Finished(seconds, peak, out.read())
