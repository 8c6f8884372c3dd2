"""Worst cases: search for one by simulated annealing, or prove with z3 that a size has none.

A search (start at `annealing`):

- `objectives` says what is sought, and judges an instance exactly. `space` says where to look.
- `annealing` runs one chain. `methods` chooses its settings, and `moves` changes its instances.
- `scores` steer it. For a yes-or-no question they count allocations, in `weighted_count` or in
  `target_count`. For maximin shares, `planting` gives good starts and `sharpening` better ends.
- `shrinking` makes the result small, and `descriptions` puts it in words.

A proof (start at `proofs`): `unknown_values` has its formulas, and `proof_files` exports them.
"""
