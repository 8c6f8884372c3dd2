"""Fairness and efficiency checks. They share nothing with the algorithms but the tables.

- `verdicts.py` and `envy.py` check a batch in compiled code: the standard columns of a sweep.
- `report.py` says everything about one allocation, with the witnesses of `violations.py`.
- `guarantees.py` has the guarantees that algorithms are held to.
"""
