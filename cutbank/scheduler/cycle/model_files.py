"""A model's own files: which they are when a decision is made, and putting them back for its replay.

They are named from the model's folder, which is that of its Python file or of its tables.
"""

import ast
import difflib
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from cutbank.config.project import Config
from cutbank.errors import CutbankError, InputError
from cutbank.sqlite_files import belongs_to_database
from cutbank.store.model_files import ModelFiles, file_digest


def code_files(config: Config) -> dict[str, bytes]:
    """A custom model's file, and the modules beside it that its import statements reach. Nothing is run."""
    if (main := _code_path(config)) is None:
        return {}
    found: dict[str, bytes] = {}
    waiting = [main]
    while waiting:
        path = waiting.pop()
        if not path.is_relative_to(main.parent) or (name := path.relative_to(main.parent).as_posix()) in found:
            continue
        if (content := _content(path)) is not None:
            found[name] = content
            with suppress(SyntaxError, ValueError):  # running the file reports it, with its line
                waiting += _imported(ast.parse(content), path, main.parent)
    return found


@contextmanager
def as_it_was(config: Config, digests: Mapping[str, str], stored: ModelFiles, run_code: bool) -> Iterator[Config]:
    """The configuration, pointed at a temporary copy of the files with these digests if they differ from today's.

    Whoever can write to the database can put code in it, so stored code runs only with `run_code`.
    """
    code = _code_path(config)
    folder = code.parent if code else config.folder / getattr(config.model, "tables", "")
    workbook = not code and list(digests) == [folder.name]
    folder = folder.parent if workbook else folder
    if any(Path(name).anchor or ".." in Path(name).parts for name in digests):
        raise CutbankError("the decision names a model file outside the model's folder: restore a backup")
    today = {name: _content(folder / name) for name in digests}
    then = {name: _as_stored(name, digest, today[name], stored) for name, digest in digests.items()}
    # Tables are always copied, since one added to their folder since would change the model too.
    if not then or (code and then == today):
        yield config
        return
    if code and not run_code:
        changes = "\n".join(line for name in then for line in _difference(name, today[name] or b"", then[name]))
        raise InputError(
            f"the model's code has changed since this decision:\n{changes}\n"
            "The database holds the code of that time. If you trust it, replay with --run-stored-code"
        )
    with tempfile.TemporaryDirectory(prefix="cutbank-replay-") as scratch:
        copy = Path(scratch)
        for name, content in then.items():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            (copy / name).write_bytes(content)
        if code is None:
            yield config.with_overrides({"model.tables": str(copy / next(iter(then))) if workbook else scratch})
            return
        for part in {parent for name in then for parent in Path(name).parents}:
            _link_the_rest(folder / part, copy / part)
        yield config.with_overrides({"model.kind": f"{copy / code.name}:{config.model.kind.rpartition(':')[2]}"})


def _code_path(config: Config) -> Path | None:
    file = config.model.kind.rpartition(":")[0]
    return config.folder / Path(file).expanduser() if file else None


def _content(path: Path) -> bytes | None:
    try:
        return None if belongs_to_database(path) else path.read_bytes()
    except OSError:
        return None


def _imported(tree: ast.AST, path: Path, folder: Path) -> Iterator[Path]:
    """Every file that a module's imports could stand for."""
    for node in ast.walk(tree):
        if not isinstance(node, ast.Import | ast.ImportFrom):
            continue
        start, prefix = folder, ""
        if isinstance(node, ast.ImportFrom):
            start = path.parents[min(node.level, len(path.parents)) - 1] if node.level else folder
            prefix = f"{node.module}." if node.module else ""
        for alias in node.names:
            place = start
            for part in (prefix + alias.name).split("."):
                yield from (place / f"{part}.py", place / part / "__init__.py")
                place /= part


def _as_stored(name: str, digest: str, today: bytes | None, stored: ModelFiles) -> bytes:
    if today is not None and file_digest(today) == digest:
        return today
    if (content := stored.get(digest)) is None:
        raise InputError(
            f"{name} has changed since this decision, and is not in the database, which keeps no file that has a "
            f"password in a URL. Put back the one whose SHA-256 is {digest}, then replay again"
        )
    return content


def _difference(name: str, today: bytes, then: bytes) -> Iterator[str]:
    new, old = (content.decode(errors="backslashreplace").splitlines() for content in (today, then))
    return difflib.unified_diff(new, old, f"{name}, today", f"{name}, as stored", n=1, lineterm="")


def _link_the_rest(folder: Path, copy: Path) -> None:
    """Code may open other files beside it. They are not stored, so it gets today's."""
    with suppress(OSError):
        for entry in folder.iterdir():
            if not (copy / entry.name).exists():
                (copy / entry.name).symlink_to(entry)
