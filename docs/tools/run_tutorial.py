"""Execute docs/tutorial.ipynb and store its outputs: `python -m docs.tools.run_tutorial`."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient

NOTEBOOK = Path(__file__).parents[1] / "tutorial.ipynb"


def executed() -> nbformat.NotebookNode:
    """The notebook with fresh outputs, from a Jupyter kernel of this Python in an empty folder."""
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    with TemporaryDirectory() as folder:
        manager = AsyncKernelManager(transport="ipc", ip=f"{folder}/kernel")
        manager.kernel_spec.argv[0] = sys.executable
        client = NotebookClient(notebook, manager, record_timing=False, coalesce_streams=True)
        client.execute(cwd=folder, cleanup_kc=True)
    notebook.metadata.language_info = {"name": "python"}
    for cell in notebook.cells:
        if cell.cell_type == "code":  # notes on compiling depend on the machine
            cell.outputs = [each for each in cell.outputs if each.get("name") != "stderr"]
    return notebook


if __name__ == "__main__":
    nbformat.write(executed(), NOTEBOOK)
