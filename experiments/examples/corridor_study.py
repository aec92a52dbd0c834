"""Fit the 1.8 m runs of the Hermes corridor experiment, and predict the runs of every other width.

The data are by Zhang, Klingsch, Schadschneider and Seyfried: doi:10.34735/ped.2009.14.
"""

import argparse
import re
import sys
from pathlib import Path

import tomli_w

from hughes_jax.cli.app import main as hughes_jax

FREE = ["speed.free_speed", "speed.gamma", "speed.jam_density", "doors.specific_flow"]


def write_study(data: Path, folder: Path, start: str, fit_width: int = 180) -> Path:
    """Write a study of the files `uo-ENTRANCE-CORRIDOR-EXIT.txt` in `data`, whose widths are in centimetres."""
    runs = []
    for file in sorted(data.resolve().glob("uo-*.txt")):
        if widths := re.fullmatch(r"uo-\d+-(\d+)-(\d+)", file.stem):
            corridor, exit_ = int(widths[1]), int(widths[2])
            runs.append(
                {
                    "name": file.stem,
                    "role": "fit" if corridor == fit_width else "validate",
                    "trajectories": str(file),
                    "unit": "cm",
                    "frame_rate": 16,
                    "axis": "y",
                    "start": start,
                    "corridor": {"width": corridor / 100, "left": exit_ / 100 if exit_ < corridor else "open"},
                }
            )
    if not runs:
        sys.exit(f"{data} holds no files named uo-ENTRANCE-CORRIDOR-EXIT.txt. The README beside this says more.")
    study = {
        "title": f"Hermes corridor, from the {start.replace('-', ' ')}",
        "corridor": {"extent": [-4.0, 4.0], "right": "entrance"},
        "speed": {"law": "weidmann"},
        "fit": {"free": FREE},
        "runs": runs,
    }
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{start}.toml"
    path.write_text(tomli_w.dumps(study), encoding="utf-8")
    return path


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other options go to `hughes-jax fit`.")
    parser.add_argument("data", type=Path, help="the folder of trajectory files")
    parser.add_argument("--start", choices=["last-entry", "first-entry"], default="last-entry")
    parser.add_argument("--fit-width", type=int, default=180, help="the corridor width to fit, in centimetres")
    parser.add_argument("--out", type=Path, default=Path("hughes-jax-corridor"))
    options, others = parser.parse_known_args()
    study = write_study(options.data, options.out, options.start, options.fit_width)
    hughes_jax(["fit", str(study), "--out", str(options.out / options.start), *others])
