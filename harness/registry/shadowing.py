"""Our packages `methods` and `problems` have names that a user's own files may have too.

Importing this module, before either of them, makes sure that ours are the ones found.
"""

import sys
from importlib.util import find_spec
from pathlib import Path

from harness.interruption import is_command

_ROOT = Path(__file__).resolve().parents[2]


def _impostor(name: str) -> Path | None:
    spec = getattr(sys.modules[name], "__spec__", None) if name in sys.modules else find_spec(name)
    path = Path(spec.origin).resolve() if spec and spec.origin else None
    return None if path == (_ROOT / name / "__init__.py").resolve() else path


def _make_way(name: str) -> None:
    if (path := _impostor(name)) and is_command():
        folder = path.parents[1 if path.name == "__init__.py" else 0]
        sys.path.sort(key=lambda entry: Path(entry).resolve() == folder)
        path = _impostor(name)
    if path:
        raise ImportError(
            f"{path} shadows misspecbench's own package {name!r}. Rename it, as to my_{name}, or "
            "run this script from another folder."
        )


_make_way("problems")
_make_way("methods")
