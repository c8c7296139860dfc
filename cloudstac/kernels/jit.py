"""How every kernel is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Call other kernels only within one module: numba's cache does not notice changes across files."""
    return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
