"""A worker's part of a sweep: compute the rows of a shard, and write them to the run.

The driver sends a `Task`, which has a `Job` for each range of instances in the shard. A job is done
in short *chunks*, so that memory stays small and `fail_fast` can stop it soon.

    task.py      run a task: write each chunk to a draft file, and publish the shard whole
    job.py       `Job` and `Chunk`, as plain data
    chunks.py    generate a job's instances, and cut them into chunks
    outcomes.py  run the algorithms and metrics on a chunk's instances
    tables.py    turn their outcomes into Arrow tables
    columns.py   build the columns of those tables from NumPy arrays
    replay.py    compute stored rows again, and compare their fingerprints
    warmup.py    compile what a sweep needs before its workers do

Where chunks and shards are cut depends on the speed of the machine. So no row may depend on those
cuts, and computing a task twice must give the same rows.
"""

from pipeline.worker.chunks import compute
from pipeline.worker.job import Chunk, Job, NotableRow

__all__ = ["Chunk", "Job", "NotableRow", "compute"]
