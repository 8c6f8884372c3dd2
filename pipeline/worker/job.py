"""What a worker is asked to compute, and what it hands back."""

from dataclasses import dataclass

import pyarrow as pa

from pipeline.cell import Cell, CellRange
from pipeline.plugins import Plugins
from pipeline.store.schema import results_schema
from subdiv.model.instance import Instance


@dataclass(frozen=True)
class Job:
    """Run `algorithms` on a range of the instances of a prepared cell."""

    instances: CellRange
    #: Their ids, in the order of an instance's rows.
    algorithms: tuple[str, ...]
    metrics: tuple[str, ...] = ()
    plugins: Plugins | None = None
    save_instances: bool = False
    #: Seconds for each call of a user's own code.
    time_limit: float = 60.0
    #: End after the first chunk that holds a failed row or a violation.
    fail_fast: bool = False
    #: The expected time of one instance, which sizes the first chunk. If None, that has just one.
    seconds_each: float | None = None
    #: The ids of the notions that have a column beside the standard six.
    notions: tuple[str, ...] = ()
    #: False for a stored run that lacks `LATER_COLUMNS` and has no question, which needs them.
    has_later_columns: bool = True

    @property
    def cell(self) -> Cell:
        return self.instances.cell

    @property
    def results_schema(self) -> pa.Schema:
        return results_schema(self.metrics, self.notions, has_later_columns=self.has_later_columns)


@dataclass(frozen=True)
class NotableRow:
    """A row worth showing: failed work, a missed guarantee (status `ok`), or `none_exists`."""

    index: int
    algorithm: str
    status: str
    message: str
    #: None where a user's own distribution failed to give it.
    instance: Instance | None


@dataclass(frozen=True)
class Chunk:
    """All rows of the instances from `start` up to `stop`, in `schema.coded` tables."""

    start: int
    stop: int
    results: pa.Table
    #: These two are None unless the job has `save_instances`.
    instances: pa.Table | None
    allocations: pa.Table | None
    notable_rows: tuple[NotableRow, ...]
    #: Time spent on shares, algorithms and checks, as against generation and tables.
    computing_seconds: float
