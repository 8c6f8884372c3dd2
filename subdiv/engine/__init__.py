"""Run and check algorithms, on one instance or on a million.

`study.py` is the way in. It finds an algorithm in `registry.py`, runs it, and returns an `Outcome`
(`outcome.py`). `solving.py` calls the exact solvers for it, and `precompile.py` builds its loops
ahead of time. `versions.py` has the versions that stored runs compare.
"""
