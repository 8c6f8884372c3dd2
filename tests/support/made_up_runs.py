"""Run folders with made-up rows, so that tests of the report choose every number."""

import dataclasses
import zlib

import numpy as np
import pandas as pd
import pyarrow as pa

from pipeline.cell import CellRange
from pipeline.store.location import Location
from pipeline.store.manifest import Manifest, Planned, write_manifest
from pipeline.store.schema import TableWriter, canonical_parameters, results_schema
from pipeline.store.shards import Shard, Work, footer

NOTIONS = ("ef", "efxm", "efm", "ef1m", "non_wasteful", "proportional")


def made_up_rows(cells, algorithms, instances, **columns):
    """Sound rows for each cell and algorithm. Some ratios tie, and some are missing."""
    return pd.concat(
        [_rows(cell, name, instances).assign(**columns) for cell in cells for name in algorithms],
        ignore_index=True,
    )


def _rows(cell, algorithm, count):
    rng = np.random.default_rng(zlib.crc32(f"{cell.id} {algorithm}".encode()))
    ratio = np.where(rng.random(count) < 0.3, 1.0, 0.5 + rng.gamma(2, 0.25, count))
    ratio[3::11] = np.nan
    columns = dataclasses.asdict(cell) | {
        "cell": cell.id,
        "parameters": canonical_parameters(cell.parameters),
        "instance": np.arange(count),
        "algorithm": algorithm,
        "status": "ok",
        "branch": rng.choice(["bags", "high_valued"], count) if algorithm == "mms_half" else "",
        "mms_ratio": ratio,
        "mms_ratio_upper": ratio,
        "mms_exact": True,
        **{notion: rng.random(count) < 0.7 for notion in NOTIONS},
        "pareto_optimal": None,
        "discarded_goods": rng.integers(2, size=count) * (algorithm == "efxm_charity"),
        **{name: 0.5 + rng.random(count) for name in ("utilitarian", "nash", "egalitarian")},
        "guarantee_met": True,
        "big_integers": False,
        "message": "",
        "fingerprint": 0,
    }
    return pd.DataFrame(columns)


def store_run(folder, cells, rows, shard_instances=10**9, planned=None, notions=()):
    """Write `rows` as a run. Each cell and algorithm must have the instances 0, 1, 2 and so on.

    Rows without `pareto_exact` give files as the earlier releases wrote them.
    """
    location = Location(folder)
    is_current = "pareto_exact" in rows
    known = results_schema(notions=notions, has_later_columns=is_current).names
    metrics = [name for name in rows if name not in known]
    schema = results_schema(metrics, notions, has_later_columns=is_current)
    if planned is None:
        sizes = rows.groupby(["cell", "algorithm"]).size()
        planned = {cell.id: {k: int(v) for k, v in sizes[cell.id].items()} for cell in cells}
    manifest = Manifest(
        cells={cell.id: cell for cell in cells},
        planned={cell: Planned(by_algorithm) for cell, by_algorithm in planned.items()},
        config={"experiment": "made_up", "algorithms": sorted(set(rows["algorithm"]))},
        settings={},
        metrics=metrics,
        code={},
        versions={"numpy": "1.2.3"},
        notions={notion: notion for notion in notions},
    )
    write_manifest(location, manifest)
    for number, part in rows.groupby(rows["instance"] // shard_instances):
        _store_shard(location, f"part-{number}", part, schema, manifest.cells)
    return folder


def _store_shard(location, name, rows, schema, cells):
    spans = rows.groupby(["cell", "algorithm"])["instance"].agg(["min", "max"])
    work = [
        Work(CellRange(cells[cell], first, last + 1), (("results", algorithm),))
        for (cell, algorithm), first, last in spans.itertuples()
    ]
    shard = Shard(name, tuple(work))
    sink = pa.BufferOutputStream()
    with TableWriter(sink, schema, footer(shard, "results", {})) as writer:
        writer.write(pa.Table.from_pandas(rows, schema, preserve_index=False))
    location.write(shard.file("results"), sink.getvalue().to_pybytes())
