"""The run folder: what a sweep stores, and how to read it back.

The store keeps one promise, whichever process is killed, suspended or cut off at whichever moment:
**no row is read twice, and no missing row passes for stored.** Each file does a part of that:

- `location`: a file appears whole or not at all.
- `shards`: each file's footer lists its rows, so there is no index that could fall out of step.
- `inventory`: readers use only sound files, and no two of those hold the same row.
- `lease`: one driver at a time changes a run.
- `ledger`: a worker that outlives its driver cannot add a row that is computed again elsewhere.
- `replacement`: `replace` loses no old row, and never mixes old rows with new ones.
- `faults`: an outage is never taken for a missing or a damaged file.
"""

from pipeline.store.faults import DamagedFileError, StorageError, read_parquet
from pipeline.store.location import Location
from pipeline.store.run import Run, open_run

__all__ = ["DamagedFileError", "Location", "Run", "StorageError", "open_run", "read_parquet"]
