"""Importing this decides one period, which loads all that a run needs."""

import tempfile
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from tests.scheduler.small import make

for name in (
    "cutbank.scheduler.channels.hooks",
    "cutbank.scheduler.service.unattended",
    "sqlalchemy.dialects.postgresql",
):
    import_module(name)
with suppress(ImportError):
    import_module("psycopg")

with tempfile.TemporaryDirectory() as folder, make(Path(folder) / "warm") as project:
    project.run("2020-01")
