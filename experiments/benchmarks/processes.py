"""Wall time and peak memory of a new process."""

import dataclasses
import os
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

# A child's peak memory starts from that of its parent, so a small process in between takes the measurements.
LAUNCHER = """
import subprocess, sys, time
start = time.perf_counter()
status = subprocess.call(sys.argv[1:])
seconds, peak = time.perf_counter() - start, "nan"
if sys.platform != "win32":
    import resource
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print("", seconds, peak, file=sys.stderr)
sys.exit(status)
"""


@dataclasses.dataclass(frozen=True)
class Finished:
    seconds: float
    peak_bytes: float
    """NaN where the system does not tell, as on Windows."""
    printed: str


def run_python(arguments: Sequence[str], folder: Path, variables: Mapping[str, str], status: int = 0) -> Finished:
    """Run Python in `folder` with more environment `variables`. Any other `status` is an error."""
    environment = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"} | dict(variables)
    line = [sys.executable, "-S", "-c", LAUNCHER, sys.executable, *arguments]
    done = subprocess.run(line, cwd=folder, env=environment, capture_output=True, text=True, check=False)
    if done.returncode != status:
        raise RuntimeError(done.stderr)
    seconds, peak = map(float, done.stderr.split()[-2:])
    return Finished(seconds, peak * (1 if sys.platform == "darwin" else 1024), done.stdout)
