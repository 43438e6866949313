"""What kernels need to run as plain Python or as machine code, and all that touches numba and LLVM.

The names below are plain Python. Only `compiler` loads numba, and gives each of them its compiled meaning.
"""

from nddft.jit.interpreted import borrow, fused_multiply_add, lowest_bit, popcount, prefetch, window
from nddft.jit.kernels import inline, subroutine
from nddft.jit.routines import routine, stepping_routine

__all__ = [
    "borrow",
    "fused_multiply_add",
    "inline",
    "lowest_bit",
    "popcount",
    "prefetch",
    "routine",
    "stepping_routine",
    "subroutine",
    "window",
]
