"""The one way kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile without the GIL and without fastmath, which would change counts.

    numba's cache notices edits only in the kernel's own file, so a kernel's helpers live beside it.
    """
    try:
        return cast(Function, numba.njit(nogil=True, cache=True)(function))
    except RuntimeError:
        # Neither the install nor the home folder is writable: compile in every process.
        return cast(Function, numba.njit(nogil=True)(function))


def inlined(function: Function) -> Function:
    """Compile a helper into its caller, so that the caller's state stays in registers."""
    return cast(Function, numba.njit(inline="always")(function))
