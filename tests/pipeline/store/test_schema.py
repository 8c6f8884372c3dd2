import dataclasses
import re
from fractions import Fraction
from pathlib import Path

import pandas
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pipeline.cell import Cell
from pipeline.store import schema
from subdiv.errors import InputError
from subdiv.model.answers import STATUSES
from tests.support.cells import make_cell
from tests.support.jobs import SCHEMAS, rows_of, run_job, write

PAGE = (Path(__file__).parents[3] / "docs/results.md").read_text()


def documented(heading):
    """The first two cells of each table row under a heading."""
    level = heading.count("#")
    section = re.split(rf"\n#{{1,{level}}} ", PAGE.partition(f"\n{heading}\n")[2])[0]
    return re.findall(r"^\| `(\w+)` \| (.*?) \|", section, re.M)


def type_name(kind):
    names = {pa.string(): "text", pa.float64(): "float", pa.bool_(): "flag"}
    return "list" if pa.types.is_list(kind) else names.get(kind, "integer")


@pytest.mark.parametrize(
    ("heading", "table"),
    [
        ("## Result columns", "results"),
        ("### instances/", "instances"),
        ("### allocations/", "allocations"),
    ],
)
def test_the_docs_list_every_column_with_its_type(heading, table):
    columns = [(field.name, type_name(field.type)) for field in SCHEMAS[table]]
    assert sorted(documented(heading)) == sorted(columns)


def test_the_docs_list_every_status():
    assert {name for name, _ in documented("## Statuses")} == {*STATUSES, *schema.FAILED_STATUSES}
    failed = re.findall(r"^\| `(\w+)` \|.*\| yes \|$", PAGE, re.M)
    assert sorted(failed) == sorted(schema.FAILED_STATUSES)


def test_every_setting_of_a_cell_is_a_column():
    assert {field.name for field in dataclasses.fields(Cell)} <= set(schema.RESULTS.names)


@pytest.mark.parametrize("table", SCHEMAS)
def test_a_file_has_the_plain_schema_and_the_rows_written(tmp_path, monkeypatch, table):
    monkeypatch.setattr(schema, "_ROW_GROUP_ROWS", 10)
    chunks = run_job(make_cell(divisible=0.5), 30, save_instances=True)
    file = pq.ParquetFile(write(chunks, tmp_path / "a.parquet", table))
    assert file.num_row_groups > 1
    assert file.schema_arrow == SCHEMAS[table]
    assert file.read().to_pylist() == rows_of(chunks, table)


def test_pandas_reads_ordinary_types(tmp_path):
    write(run_job(make_cell(), 5), tmp_path / "a.parquet", "results")
    write(run_job(make_cell(node_budget=2**60 + 1), 5), tmp_path / "b.parquet", "results")
    frame = pandas.read_parquet(tmp_path)
    assert frame.algorithm.dtype == frame.message.dtype == pandas.Series(["text"]).dtype
    assert frame.ef.dtype == frame.guarantee_met.dtype == frame.mms_exact.dtype == bool
    assert frame.instance.dtype == frame.discarded_goods.dtype == "int64"
    assert frame.node_budget.dropna().unique().tolist() == [2**60 + 1]
    assert frame.pareto_optimal.dtype == "boolean"


def test_numbers_of_any_length_survive_as_text():
    assert [schema.number_to_text(n) for n in (0, 10**3, Fraction(2, 3))] == ["0", "1000", "2/3"]
    huge = Fraction(10**5000, 3**10000)
    assert schema.number_from_text(schema.number_to_text(huge)) == huge


@pytest.mark.parametrize("names", [["nash"], ["EF"], ["gini", "Gini"]])
def test_a_metric_cannot_shadow_a_column(names):
    with pytest.raises(InputError, match="name of another column"):
        schema.results_schema(names)
