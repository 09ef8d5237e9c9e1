"""From the kernels' subset of Python to machine code, through LLVM. ``docs/kernels.md`` describes the subset."""
