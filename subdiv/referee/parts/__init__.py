"""The code from which each check.py is put together. subdiv copies it, and never calls it.

These files import only the standard library and each other, so that a checker shares no logic with
the solvers. They are written for a referee to read, which is why they have no type annotations.
"""
