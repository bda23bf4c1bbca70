"""How hrgis compiles its inner loops.

Kernels are serial and release the GIL, to be run by `thread_map`: numba's own threads abort in
forked workers. numba's cache misses edits to a helper in another file, so a kernel and the
compiled helpers it calls stay in one file.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def jit(function: _Function, **extra: Any) -> _Function:
    """Compile a kernel, cached on disk where there is a folder to write to."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", **extra}
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(_Function, numba.njit(**options)(function))


def lean(function: _Function) -> _Function:
    """Compile a kernel that makes no array, so counts no references.

    Each count is an atomic write, and threads that share an array would queue for it.
    """
    return jit(function, _nrt=False)


def inline(function: _Function) -> _Function:
    """Compile a small helper into each kernel that calls it."""
    return cast(_Function, numba.njit(inline="always", error_model="numpy")(function))
