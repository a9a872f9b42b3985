"""Importing this names a user's file that hides `controller`. `controller.shadowing` guards the other packages."""

import sys
from importlib.util import find_spec
from pathlib import Path

_found = Path(getattr(find_spec("controller"), "origin", None) or "")
_theirs = _found.parent if _found.name == "__init__.py" else _found

if _found.name and not (_theirs / "shadowing.py").is_file():
    _text = (
        f"{_theirs} shadows risloop's own package `controller`.\nRename it, for example to my_{_theirs.name}."
    )
    if sys.argv[:1] == ["-m"]:  # as under `python -m risloop`, which should end like any wrong command
        print("error:", _text, file=sys.stderr)
        raise SystemExit(2)
    raise ImportError(_text, name="controller")
