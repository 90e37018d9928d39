"""Where compiled kernels are kept: outside the package, by what went into them.

numba notices a change to a kernel's own file, but not to a kernel or a constant that
it takes from another. So each module's folder is named by a digest of all of those.
"""

import functools
import hashlib
import inspect
import os
import pathlib
import sys
import tempfile

import numba
import platformdirs

PACKAGE = __name__.partition(".")[0]
_DIGEST_LETTERS = 16


def cache_folder(module_name: str) -> str | None:
    """The folder for a module's kernels, or ``None`` if it cannot be written."""
    users_folder = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    root = users_folder or platformdirs.user_cache_dir(PACKAGE)
    folder = os.path.join(root, _digest(module_name))
    return folder if _is_writable(folder) else None


@functools.cache
def _is_writable(folder: str) -> bool:
    """Asked for every kernel as its module is imported, so it is tried only once."""
    try:
        os.makedirs(folder, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@functools.cache
def _digest(module_name: str) -> str:
    """Asked at a module's first kernel, when its imports have all run."""
    module = sys.modules[module_name]
    digest = hashlib.sha256(pathlib.Path(inspect.getfile(module)).read_bytes())
    for name, value in sorted(vars(module).items()):
        is_module = inspect.ismodule(value)
        home = value.__name__ if is_module else getattr(value, "__module__", "")
        if name.isupper() and isinstance(value, int | float | tuple):
            digest.update(repr(value).encode())
        elif str(home).startswith(PACKAGE) and home != module_name:
            digest.update(_digest(home).encode())
    return digest.hexdigest()[:_DIGEST_LETTERS]
