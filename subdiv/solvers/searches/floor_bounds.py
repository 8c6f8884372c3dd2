"""The old place of one function, until its test has moved."""

from subdiv.solvers.searches.target_task import _divide_product_by_bits

__all__ = ["_divide_product_by_bits"]
