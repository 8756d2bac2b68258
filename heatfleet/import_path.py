"""Keeps a user's own files from standing in for heatfleet's packages.

heatfleet installs packages with everyday names, and Python looks first in the script's folder or the working folder.
This module runs before any of those packages is imported, so it uses only the standard library.
"""

import os
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

SIBLING_PACKAGES = ("devices", "controller", "simulator")
_PACKAGES_FOLDER = Path(__file__).parent.parent


def protect_own_packages() -> None:
    """Make sure that each sibling package is heatfleet's own, or raise `ImportError`. No file of the user's is run."""
    if _starting_as_main_module():
        _drop_working_folder()
    for name in SIBLING_PACKAGES:
        found = _location_of(name)
        if found and found.resolve() != (_PACKAGES_FOLDER / name / "__init__.py").resolve():
            raise ImportError(
                f"{found} hides heatfleet's own package {name!r}, as Python finds it first. Rename it, or keep its "
                "folder off Python's path: move your script to another folder, or run it with python -P.",
                name=name,
                path=str(found),
            )
        import_module(name)  # its modules are then found in it, whatever becomes of the path or the working folder


def child_command(*arguments: str) -> list[str]:
    """Return the command for a child process of heatfleet. Give it `child_python_path()` as its `PYTHONPATH`."""
    return [sys.executable, "-P", "-m", "heatfleet", *arguments]  # -P keeps the working folder off its path


def child_python_path() -> str:
    """Return this process's import path, with which a child finds the same packages, even in a plain checkout."""
    return os.pathsep.join(sys.path)


def _starting_as_main_module() -> bool:
    """Return whether this import is the start of `python -m heatfleet`, or of one of its modules."""
    if sys.argv[:1] != ["-m"]:  # Python holds this there only while it looks for the module
        return False
    # The module's name is the last word before its own arguments. It may be joined to the flag, as in -mheatfleet.
    word = sys.orig_argv[-len(sys.argv)]
    module = word.partition("m")[2] if word.startswith("-") else word
    return module.partition(".")[0] == "heatfleet"


def _drop_working_folder() -> None:
    """Undo what `python -m` did to the path, unless the working folder is the checkout that heatfleet runs from."""
    if sys.flags.safe_path:  # with -P, Python did not add it
        return
    working_folder = Path(sys.path[0]).resolve()
    if working_folder != _PACKAGES_FOLDER.resolve():
        del sys.path[0]


def _location_of(name: str) -> Path | None:
    """Return the file or folder that `import name` gives or has given, without running it."""
    spec = sys.modules[name].__spec__ if name in sys.modules else find_spec(name)
    if spec is None:
        return None
    if spec.origin:
        return Path(spec.origin)
    folders = list(spec.submodule_search_locations or ())  # a folder without `__init__.py` has no file
    return Path(folders[0]) if folders else None
