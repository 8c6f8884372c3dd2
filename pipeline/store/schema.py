"""The Parquet tables of a run, and how they are written. docs/results.md explains each column.

Stored runs must keep opening, so no column is ever renamed, retyped or dropped. A new one goes
into `LATER_RESULTS`, and `read_row_group` gives it as null for the files that lack it.
"""

import json
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from types import TracebackType
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from subdiv.checks.guarantees import NOTION_NAMES
from subdiv.errors import InputError

FORMAT_VERSION = 1

#: Statuses of work that failed. The others (ok, undecided, none_exists) are answers.
FAILED_STATUSES = ("infeasible", "missing", "error", "timeout", "crashed")

_TEXT = pa.string()
_INTEGER = pa.int64()
_REAL = pa.float64()
_FLAG = pa.bool_()


def _required(name: str, kind: pa.DataType) -> pa.Field:
    return pa.field(name, kind, nullable=False)


def _matrix(kind: pa.DataType) -> pa.DataType:
    return pa.list_(pa.list_(kind))


#: The columns that every file of results has.
RESULTS = pa.schema(
    [
        _required("cell", _TEXT),
        _required("distribution", _TEXT),
        _required("parameters", _TEXT),
        _required("agents", _INTEGER),
        _required("goods", _INTEGER),
        _required("divisible", _REAL),
        _required("divisibility", _TEXT),
        _required("zeros", _REAL),
        _required("segments", _INTEGER),
        _required("seed", _INTEGER),
        _required("epsilon", _REAL),
        ("node_budget", _INTEGER),
        ("solver_budget", _INTEGER),
        _required("pareto", _TEXT),
        _required("instance", _INTEGER),
        _required("algorithm", _TEXT),
        _required("status", _TEXT),
        _required("branch", _TEXT),
        ("mms_ratio", _REAL),
        ("mms_ratio_upper", _REAL),
        ("mms_exact", _FLAG),
        *((notion, _FLAG) for notion in NOTION_NAMES),
        ("pareto_optimal", _FLAG),
        ("discarded_goods", _INTEGER),
        ("utilitarian", _REAL),
        ("nash", _REAL),
        ("egalitarian", _REAL),
        ("guarantee_met", _FLAG),
        ("big_integers", _FLAG),
        _required("message", _TEXT),
        ("fingerprint", pa.uint32()),
    ]
)

#: Standard columns that runs of subdiv 0.1 may lack. A metric of the same name takes one's place.
LATER_RESULTS = pa.schema([("pareto_exact", _FLAG), ("value", _REAL)])

_DENSITY = pa.struct(
    [
        ("agent", _INTEGER),
        ("good", _INTEGER),
        ("heights", pa.list_(_TEXT)),
        ("breakpoints", pa.list_(_TEXT)),
    ]
)

#: A row fills `values` where int64 holds the instance exactly, and `exact_values` otherwise.
INSTANCES = pa.schema(
    [
        _required("cell", _TEXT),
        _required("instance", _INTEGER),
        _required("agents", _INTEGER),
        _required("goods", _INTEGER),
        _required("generated", _FLAG),
        ("values", _matrix(_INTEGER)),
        ("divisible", _matrix(_FLAG)),
        ("segment_values", _matrix(pa.list_(_INTEGER))),
        ("exact_values", _matrix(_TEXT)),
        ("exact_segment_values", _matrix(pa.list_(_TEXT))),
        ("densities", pa.list_(_DENSITY)),
        ("agent_names", pa.list_(_TEXT)),
        ("good_names", pa.list_(_TEXT)),
    ]
)

_INTERVAL = pa.struct([("agent", _INTEGER), ("good", _INTEGER), ("start", _TEXT), ("stop", _TEXT)])

#: A row fills `held` and `ticks` where int64 holds the allocation exactly, and `intervals` if not.
ALLOCATIONS = pa.schema(
    [
        _required("cell", _TEXT),
        _required("instance", _INTEGER),
        _required("algorithm", _TEXT),
        ("ticks", _INTEGER),
        ("held", _matrix(_INTEGER)),
        ("intervals", pa.list_(_INTERVAL)),
    ]
)

# These are null in ordinary runs. Left to itself, pandas would read them as floats and objects.
_PANDAS_TYPES = {
    "node_budget": ("int64", "Int64"),
    "solver_budget": ("int64", "Int64"),
    "pareto_optimal": ("bool", "boolean"),
    "pareto_exact": ("bool", "boolean"),
    "ticks": ("int64", "Int64"),
}

_EXACT_NUMBER = re.compile(r"[0-9]+(/[1-9][0-9]*)?")
_VERSION_KEY = "subdiv.format_version"
_ROW_GROUP_ROWS = 1 << 17
_ROW_GROUP_BYTES = 32 << 20


def results_schema(
    metrics: Iterable[str] = (), notions: Iterable[str] = (), *, has_later_columns: bool = True
) -> pa.Schema:
    """The standard columns, then a flag for each notion's id, and a float for each metric."""
    metrics = list(metrics)
    fields = list(RESULTS)
    if has_later_columns:
        fields += [field for field in LATER_RESULTS if field.name not in metrics]
    for what, names, kind in [("notion", notions, _FLAG), ("metric", metrics, _REAL)]:
        for name in names:
            # DuckDB, which reads these files, does not tell names apart by letter case.
            if name.lower() in (field.name.lower() for field in fields):
                raise InputError(f"the {what} {name!r} has the name of another column: rename it")
            fields.append(pa.field(name, kind))
    return pa.schema(fields)


def read_row_group(file: pq.ParquetFile, group: int, columns: pa.Schema) -> pa.Table:
    """These columns of a row group. One that the file lacks, as it is older, is null."""
    present = set(file.schema_arrow.names)
    rows = file.read_row_group(group, [name for name in columns.names if name in present])
    count = file.metadata.row_group(group).num_rows
    arrays = [
        rows[field.name].cast(field.type) if field.name in present else pa.nulls(count, field.type)
        for field in columns
    ]
    return pa.Table.from_arrays(arrays, schema=columns)


def canonical_parameters(parameters: Mapping[str, Any]) -> str:
    """The text of the `parameters` column: equal parameters give equal text."""
    return json.dumps(dict(parameters), sort_keys=True, separators=(",", ":"), ensure_ascii=False)


def number_to_text(number: int | Fraction) -> str:
    """An exact number as text, such as "2/3".

    It goes by way of Decimal, as `str` and `int` stop at 4,300 digits.
    """
    numerator, denominator = map(Decimal, number.as_integer_ratio())
    return f"{numerator}" if denominator == 1 else f"{numerator}/{denominator}"


def number_from_text(text: str) -> Fraction:
    """The inverse of `number_to_text`."""
    if not _EXACT_NUMBER.fullmatch(text):
        raise InputError(f"{text[:40]!r} is neither a whole number nor a fraction")
    numerator, _, denominator = text.partition("/")
    return Fraction(int(Decimal(numerator)), int(Decimal(denominator or 1)))


def stored_format_version(metadata: pq.FileMetaData) -> int:
    """The format version that a file was written in."""
    return int((metadata.metadata or {}).get(_VERSION_KEY.encode(), FORMAT_VERSION))


def coded(schema: pa.Schema) -> pa.Schema:
    """The schema with its text dictionary-encoded, as workers hold it. A file has plain text."""
    text = pa.dictionary(pa.int32(), _TEXT)
    return pa.schema([field.with_type(text) if field.type == _TEXT else field for field in schema])


class TableWriter:
    """Streams tables of one schema, coded or plain, to a Parquet file in bounded memory.

    Leaving the context by an exception still leaves a readable file, with rows missing: write to
    a temporary name and rename it afterwards.
    """

    def __init__(self, sink: Any, schema: pa.Schema, metadata: Mapping[str, str] | None = None):
        self._schema = coded(schema)
        self._pending: list[pa.Table] = []
        self._rows = self._bytes = 0
        self._writer = pq.ParquetWriter(sink, self._schema, **_writer_options(schema))
        self.add_metadata(
            {
                "pandas": pandas_metadata(schema),
                _VERSION_KEY: str(FORMAT_VERSION),
                **(metadata or {}),
            }
        )

    def add_metadata(self, metadata: Mapping[str, str]) -> None:
        """Add to the file's footer, at any time before it is closed."""
        self._writer.add_key_value_metadata(dict(metadata))

    def write(self, table: pa.Table) -> None:
        """Append rows. They reach the file once they fill a row group."""
        self._pending.append(table if table.schema == self._schema else table.cast(self._schema))
        self._rows += table.num_rows
        self._bytes += table.get_total_buffer_size()
        if self._rows >= _ROW_GROUP_ROWS or self._bytes >= _ROW_GROUP_BYTES:
            self._flush()

    def close(self) -> None:
        """Write the remaining rows and the footer."""
        try:
            self._flush()
        finally:
            self._writer.close()

    def _flush(self) -> None:
        pending, self._pending = self._pending, []
        self._rows = self._bytes = 0
        if pending:
            # Parquet gives up on a column's dictionary as soon as two chunks differ in theirs.
            self._writer.write_table(pa.concat_tables(pending).unify_dictionaries())

    def __enter__(self) -> "TableWriter":
        return self

    def __exit__(self, kind: type | None, error: object, trace: TracebackType | None) -> None:
        if kind is not None:
            self._pending = []
        self.close()


def _writer_options(schema: pa.Schema) -> dict[str, Any]:
    settings = RESULTS.names[: RESULTS.get_field_index("instance")]
    repeated = [
        field.name
        for field in schema
        if field.type == _TEXT or (field.name in settings and not pa.types.is_nested(field.type))
    ]
    return {
        # Without Arrow's own schema in the file, coded text reads back as plain strings.
        "store_schema": False,
        "use_dictionary": repeated,
        "write_statistics": ["cell", "instance", "algorithm"],
        "compression": "snappy",
        "write_page_checksum": True,
        "write_batch_size": 1 << 13,
    }


def pandas_metadata(schema: pa.Schema) -> str:
    """What tells pandas to read the columns that are often null with its nullable types."""
    columns = [
        {
            "name": name,
            "field_name": name,
            "pandas_type": plain,
            "numpy_type": nullable,
            "metadata": None,
        }
        for name, (plain, nullable) in _PANDAS_TYPES.items()
        if name in schema.names and schema.field(name).type == plain
    ]
    return json.dumps({"index_columns": [], "column_indexes": [], "columns": columns})
