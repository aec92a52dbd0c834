"""Run the manual's worked examples, and keep the pictures that they draw."""

import contextlib
import re
import shutil
import tempfile
from pathlib import Path
from typing import Any

DOCS = Path(__file__).parents[2] / "docs"
PAGES = ("own-fit", "initial-density", "many-scenarios")


def run_page(page: str) -> dict[str, Any]:
    """Run its blocks of Python in the working folder, and give the names that they define."""
    blocks = re.findall(r"^```python\n(.*?)^```", (DOCS / f"{page}.md").read_text("utf-8"), re.DOTALL | re.MULTILINE)
    exec("\n".join(blocks), names := {})
    return names


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for page in PAGES:
            run_page(page)
            shutil.copy(f"{page}.png", DOCS / "figures")
