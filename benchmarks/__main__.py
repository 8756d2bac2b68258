"""Run benchmarks, each in a process of its own.

python -m benchmarks                     every row of speed and scale, in about 20 minutes
python -m benchmarks NAME [NAME ...]     some rows
python -m benchmarks NAME [OPTIONS]      one row with its own options; --help lists them
"""

import ast
import os
import platform
import subprocess
import sys
import time
from importlib.metadata import version
from itertools import takewhile
from pathlib import Path

FOLDER = Path(__file__).resolve().parent
CHECKOUT = FOLDER.parent
SPEED_ROWS = ("mpc", "commitment", "tank", "tank_days", "cycle", "live", "scale", "shards")
LIBRARIES = ("numpy", "numba", "casadi", "highspy")  # their versions head the output
USAGE_ERROR = 2  # the exit code, as argparse has it


def find_rows() -> dict[str, Path]:
    """Return each benchmark's file by its name. A benchmark is called a row, after the table in docs/performance.md."""
    speed = [FOLDER / "speed" / f"{name}.py" for name in SPEED_ROWS]
    others = [path for path in sorted(FOLDER.glob("[!_]*.py")) if '__name__ == "__main__"' in path.read_text()]
    return {path.stem: path for path in speed + others}


def title(path: Path) -> str:
    """Return the first line of a file's docstring, without importing the file."""
    docstring = ast.get_docstring(ast.parse(path.read_text())) or ""
    return docstring.partition("\n")[0]


def usage() -> str:
    rows = [f"  {name:22}{title(path)}" for name, path in find_rows().items()]
    return "\n".join([__doc__, *rows])


def describe_machine() -> str:
    libraries = ", ".join(f"{name} {version(name)}" for name in LIBRARIES)
    return f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, {libraries}"


def run_row(path: Path, options: list[str]) -> bool:
    """Run one benchmark, and return whether it succeeded."""
    print(f"\n{path.stem}: {title(path)}", flush=True)
    began_s = time.monotonic()
    module = ".".join(path.relative_to(CHECKOUT).with_suffix("").parts)
    # The `heatfleet` command runs BLAS on one thread, so the benchmarks and the peers do too.
    environment = {"OPENBLAS_NUM_THREADS": "1"} | dict(os.environ)
    exit_code = subprocess.call([sys.executable, "-m", module, *options], cwd=CHECKOUT, env=environment)
    prefix = "failed after " if exit_code else ""
    print(f"  ({prefix}{time.monotonic() - began_s:.0f} s)", flush=True)
    return exit_code == 0


def main(arguments: list[str]) -> int:
    rows = find_rows()
    names = list(takewhile(lambda argument: argument in rows, arguments))
    options = arguments[len(names) :]
    if options and len(names) != 1:
        if options in (["--help"], ["-h"]):
            print(usage())
            return 0
        print(f"{options[0]!r} is not a row. Options go with one row only.\n\n{usage()}")
        return USAGE_ERROR
    print(describe_machine())
    failed = [name for name in names or SPEED_ROWS if not run_row(rows[name], options)]
    if failed:
        print(f"\nFailed, or the answers disagree: {', '.join(failed)}")
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
