"""A user's design function in a Python file, as `--designer FILE.py:NAME` names it."""

import hashlib
import inspect
import linecache
import sys
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from types import ModuleType

from controller import limits
from controller.design.user_function import UserFunction, users_code
from controller.errors import InputError
from controller.files.text import read_text


@dataclass(frozen=True)
class DesignerCode:
    """The file's text is read once and travels with each job, so every worker of a sweep runs the same code."""

    path: str
    name: str
    source: str

    @classmethod
    def read(cls, reference: str) -> "DesignerCode":
        file, _, name = reference.strip().rpartition(":")
        if not (file.lower().endswith(".py") and name.isidentifier()):
            is_design = reference.lower().endswith((".mat", ".npz"))
            raise InputError(
                f"--designer {reference}: expected FILE.py:NAME, such as mine.py:design.",
                f"To send a design from a file, use --set design.file={reference}" if is_design else "",
            )
        path = Path(file).expanduser()
        return cls(str(path.resolve()), name, read_text(path, limits.MAX_CONFIG_FILE_BYTES))

    @property
    def label(self) -> str:
        return f"{Path(self.path).name}:{self.name}"

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.source.encode()).hexdigest()[:12]

    def function(self) -> UserFunction:
        """Run the file, as an import would, and return the function.

        Raises:
            DesignerError: If running the file raises an exception.
        """
        module = _module(self.path, self.source)
        found: UserFunction | None = getattr(module, self.name, None)
        if not callable(found):
            functions = inspect.getmembers(module, inspect.isfunction)
            names = [name for name, function in functions if function.__module__ == module.__name__]
            raise InputError(
                f"{self.path} has no function {self.name}.",
                f"It defines: {', '.join(names)}." if names else "",
            )
        return found


@lru_cache(maxsize=4)
def _module(path: str, source: str) -> ModuleType:
    module = ModuleType(f"risloop_designer_{Path(path).stem}")
    module.__file__ = path
    sys.modules[module.__name__] = module
    # Tracebacks then show these lines, also on a machine that lacks the file.
    linecache.cache[path] = (len(source), None, source.splitlines(keepends=True), path)
    # The file may import its neighbours. They come last, so that none hides a module of risloop's.
    if (folder := str(Path(path).parent)) not in sys.path:
        sys.path.append(folder)
    with users_code(path):
        exec(compile(source, path, "exec"), module.__dict__)
    return module
