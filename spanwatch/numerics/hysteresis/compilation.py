"""The kernel as machine code. Importing this module loads numba, and compiles unless its cache is filled."""

from collections.abc import Callable

import numba
from numba.extending import register_jitable

from spanwatch.numerics.hysteresis import kernel

# One signature, so one compilation: a writable ground motion passes for a read-only one.
_SIGNATURE = numba.void(
    numba.types.Array(numba.float64, 2, "A", readonly=True),
    numba.int64[::1],
    numba.int64[::1],
    numba.float64[:, ::1],
    numba.boolean,
    numba.float64[:, ::1],
    numba.float64[:, :, ::1],
)


def _compile() -> Callable[..., None]:
    for function in (kernel.push_takeda, kernel.bilinear_force, kernel.integrate):
        register_jitable(forceinline=True)(function)
    compiled: Callable[..., None]
    try:
        # numba keeps its cache beside the source or, where that is read-only, in the user's cache folder.
        compiled = numba.njit(_SIGNATURE, cache=True)(kernel.integrate_all)
    except (RuntimeError, OSError):  # neither can be written
        compiled = numba.njit(_SIGNATURE)(kernel.integrate_all)
    return compiled


integrate_all = _compile()
