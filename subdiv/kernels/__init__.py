"""What compiled code is made of: its data, its primitives, and the compiler.

A *kernel* is a plain Python function that numba can also compile. A *loop* runs kernels over a
batch, and is the unit that gets compiled and cached. To write either, you need:

- `decorators.py`: the marks that make a function a kernel;
- `tables.py`: instances, maximin shares and allocations as arrays of integers;
- `records.py`: working memory, and numbers that a kernel may change;
- `arithmetic.py`: comparisons that cannot overflow;
- `division.py` and `loops.py`: the state that an allocation algorithm works on, and its loop.

The rest is the compiler. `compiler.py` decides when to compile, and `machine_code.py` does it.
`cache.py` keeps the result under a digest from `sources.py`, in the files of `cache_files.py`.
`clock.py` times compiled code, and `pauses.py` keeps compiling out of all timings.
"""
