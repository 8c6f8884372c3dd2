"""Maximin shares: exact where the node budget allows, and proven bounds otherwise.

An agent's maximin share is the most that she can guarantee the poorest of n bundles by partitioning
the goods herself. That is multiway number partitioning, with some value that may be split at will.

Read `levels.py` first, which states the problem and the words that all files here use. Then read
`compute.py`, which says which method runs when. Other packages use `batch_shares.py`.
"""

from subdiv.shares.batch_shares import BatchShares, Precision, shares_of
from subdiv.shares.compute import compute_shares

__all__ = ["BatchShares", "Precision", "compute_shares", "shares_of"]
