"""What the tests and the examples in docstrings share: lean processes, and a small stored run."""

import gc
import os
import shutil

import pytest

# In each process that imports NumPy or SciPy, OpenBLAS would start threads that spin for a while.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_configure():
    """A test process holds millions of objects, which the collector would go over too often."""
    gc.set_threshold(50_000, 20, 20)


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(scope="session")
def _small_run(tmp_path_factory):
    from pipeline import run_sweep

    return run_sweep(
        distribution="uniform",
        agents=3,
        goods=6,
        divisible=[0, 0.3],
        instances=20,
        algorithms=["mms_three_agents", "mms_half", "ef1m_round_robin"],
        workers=0,
        output=tmp_path_factory.mktemp("default"),
        quiet=True,
    )


@pytest.fixture(autouse=True)
def _folder_for_an_example(request):
    """Examples in pipeline read outputs/default, so they get a folder with a small one."""
    if isinstance(request.node, pytest.DoctestItem) and request.node.name.startswith("pipeline."):
        folder, patch = map(request.getfixturevalue, ("tmp_path", "monkeypatch"))
        patch.chdir(folder)
        if any("outputs/default" in example.source for example in request.node.dtest.examples):
            shutil.copytree(request.getfixturevalue("_small_run"), "outputs/default")
            # The report's own tests render its figures, which takes seconds.
            patch.setattr("pipeline.report.figures.render", lambda figure: (b"", b""))
