"""Print pip constraints that pin each requirement in a pyproject.toml to the lowest version it allows."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads(Path(sys.argv[1]).read_text())["project"]
extras = [each for extra, listed in project["optional-dependencies"].items() if extra != "dev" for each in listed]
for requirement in project["dependencies"] + extras:
    found = re.fullmatch(r"([\w.-]+)(?:\[.*\])?.*>=\s*([\w.]+)[^;]*(;.*)?", requirement)
    if not found:
        sys.exit(f"{requirement!r} declares no lowest version")
    print(f"{found[1]}=={found[2]}{found[3] or ''}")
