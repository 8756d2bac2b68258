"""The checkout's compiled kernels, which spare an installed copy a minute of compiling."""

import shutil

from tests.needs import ROOT


def lend_compiled_kernels(site):
    """Numba knows its cache by the source's content, so the cache serves the same files in another folder."""
    for package in ("controller", "devices", "simulator"):
        for file in (ROOT / package).rglob("*.nb[ic]"):
            copy = site / file.relative_to(ROOT)
            if copy.parent.parent.is_dir():
                copy.parent.mkdir(exist_ok=True)
                shutil.copy(file, copy)
