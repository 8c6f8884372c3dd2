"""The driver: the one process that plans a sweep, hands out what its run lacks, and sums up.

`sweep` calls the other files in this order:

1. `plan`: which rows does the experiment ask for?
2. `backlog`: which of them does the run lack? `compatibility` and `recheck` refuse a sweep whose
   rows would not match the stored ones.
3. `loop`: hand out the shards that `scheduler` cuts, until all are stored.
4. `summary`: what does the run hold now?

The driver keeps no count of its own that a result depends on. Before and after the work it asks the
files, through `pipeline.store.inventory`, so a lost shard shows as missing rows.
"""
