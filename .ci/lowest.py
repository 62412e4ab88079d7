"""Print pip constraints that hold every dependency of rdcs at the lowest version that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = (entry for name, extra in project["optional-dependencies"].items() if name != "dev" for entry in extra)
for requirement in (*project["dependencies"], *extras):
    if floor := re.match(r"([\w-]+)(?:\[.*\])?>=([\d.]+)", requirement):
        print(f"{floor[1]}=={floor[2]}")
