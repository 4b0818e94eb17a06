"""Running the Python file of a custom model: always from its source, with faults reported by file and line."""

import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from importlib.machinery import FileFinder, SourceFileLoader
from pathlib import Path
from threading import RLock
from types import CodeType, ModuleType

from cutbank.errors import CutbankError, ModelError

_MODULE = "_cutbank_model"
_IMPORTS = RLock()  # the import path belongs to the whole process


class _SourceOnly(SourceFileLoader):
    """Python trusts cached bytecode after an edit that keeps a file's size within the same second."""

    def get_code(self, fullname: str) -> CodeType:
        return compile(self.get_data(self.path), self.path, "exec", dont_inherit=True)


def load(path: Path) -> ModuleType:
    """Run the file as it is now."""
    if not path.is_file():
        raise ModelError(f"[model] kind: there is no file {path}")
    module = ModuleType(_MODULE)
    module.__file__ = str(path)
    with running(path):
        sys.modules[_MODULE] = module  # a dataclass looks its module up by name
        _SourceOnly(_MODULE, str(path)).exec_module(module)
    return module


@contextmanager
def running(path: Path) -> Iterator[None]:
    """Run code of the file. It may import the modules beside it, which are forgotten afterwards.

    What it prints goes to standard error, since standard output is for results.
    """
    folder = str(path.parent)
    with _IMPORTS, redirect_stdout(sys.stderr):
        sys.path.append(folder)
        sys.path_importer_cache[folder] = FileFinder(folder, (_SourceOnly, [".py"]))
        known = set(sys.modules)
        try:
            yield
        except (Exception, SystemExit) as error:
            raise ModelError(_describe(error, path)) from None
        finally:
            sys.path.remove(folder)
            sys.path_importer_cache.pop(folder, None)
            new = sys.modules.keys() - known
            own = {name for name in new if isinstance(getattr(sys.modules[name], "__loader__", None), _SourceOnly)}
            for name in new:
                if name.partition(".")[0] in {*own, _MODULE}:
                    del sys.modules[name]


def _describe(error: BaseException, path: Path) -> str:
    if isinstance(error, SyntaxError) and error.filename and error.lineno:
        return f"{error.filename}, line {error.lineno}: {type(error).__name__}: {error.msg}"
    frames = traceback.walk_tb(error.__traceback__)
    lines = [(Path(frame.f_code.co_filename), line) for frame, line in frames]
    own = [f"{file}, line {line}" for file, line in lines if file.parent == path.parent]
    cause = str(error) if isinstance(error, CutbankError) else f"{type(error).__name__}: {error}"
    return f"{own[-1] if own else path}: {cause}"
