"""What `cutbank init` writes: a folder of this package for each kind of model, and its sample data."""

import json
from dataclasses import dataclass
from pathlib import Path
from string import Template

from cutbank.errors import InputError
from cutbank.scheduler.templates.samples import SAMPLES, sample_text

TEMPLATES = tuple(SAMPLES)

_HERE = Path(__file__).parent


@dataclass(frozen=True)
class NewProject:
    """The files of a new project, and which of them holds its synthetic data."""

    files: tuple[Path, ...]
    sample: Path


def write_project(folder: Path, kind: str) -> NewProject:
    """Write a project that runs once its sample is ingested. No file is ever replaced, and nothing is stored."""
    if kind not in TEMPLATES:
        raise InputError(f"unknown model {kind!r}: choose {', '.join(TEMPLATES)}")
    sources = [path for path in sorted((_HERE / kind).rglob("*")) if path.suffix in (".toml", ".csv", ".py")]
    texts = {folder / path.relative_to(_HERE / kind): path.read_text(encoding="utf-8") for path in sources}
    sample, config = folder / SAMPLES[kind][0], folder / "cutbank.toml"
    name = "".join(filter(str.isprintable, folder.resolve().name)).strip()[:200] or kind
    texts[config] = Template((_HERE / "frame.toml").read_text(encoding="utf-8")).substitute(
        name=json.dumps(name, ensure_ascii=False), sample=sample.name, tables=texts[config].rstrip()
    )
    texts[sample] = sample_text(kind)

    written: list[Path] = []
    try:
        if taken := [path for path in texts if path.exists() or path.is_symlink()]:
            raise InputError(f"{taken[0]} exists already, so nothing was written: choose another folder")
        for path, text in texts.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("x", encoding="utf-8", newline="\n") as file:
                written.append(path)
                file.write(text)
    except OSError as error:
        for path in written:
            path.unlink()
        raise InputError(f"cannot write a project in {folder}: {error.strerror}") from None
    return NewProject(tuple(written), sample)
