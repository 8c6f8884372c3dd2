"""Run a user's own functions for a sweep, in a child process where they cannot harm it.

A *plugin* is one such function: an algorithm, a distribution, a metric or a notion. It is held as
source text, so it can be sent to any worker and stored in the run. If it hangs or crashes, that
costs one row. This guards against accidents, and is no sandbox. How the function is called once it
is in the child is the job of `subdiv.own`.

Files that load and run it:

    loading.py      read the config key `plugins`, and try each function out
    sources.py      gather its file and the files that this imports, and compute their digest
    plugin.py       `Plugin`, one function as plain data, with the methods that call it
    supervisor.py   start the child, hold it to the time limit, and replace it when it dies
    protocol.py     what the two processes send each other, and the memory that they share
    child.py        the child: import the text, and answer requests

Files that turn a function in memory, as from a notebook, into such a text:

    naming.py       find the functions among the keywords of `run_sweep`, and give each a name
    capture.py      write the function out, load the copy in a child, and mend what differs
    writer.py       write Python statements that rebuild a function and all that it uses
    definitions.py  find the source of a function or class
    outline.py      describe all that the original can reach, as plain data
    comparison.py   compare the copy with that description

From ``run_sweep(algorithms=[greedy])`` to its rows:

1. `name_functions` has `capture` write `greedy` to a file. The keywords now read as if the user had
   given ``plugins.algorithms.greedy=FILE.py:greedy``, which is where a config file starts.
2. `load_plugins` reads that file into `SourceFiles`. `Plugin.inspect` has a child import it, check
   the signature and compile, so that mistakes are refused before any work starts.
3. The driver stores `Plugins.to_dict()` and `Plugin.code_hash` in the run's manifest, and sends the
   `Plugins` to the workers with each task.
4. A worker calls `Plugin.allocate`. Its `Supervisor` sends a batch to the child, which runs
   `subdiv.own.functions.OwnAlgorithm` on it and sends the allocations back.
5. The worker, in which none of the user's code runs, judges the allocations and writes the rows.

**Stored runs depend on the digests.** A sweep adds rows to a run only if each function has the
`code_hash` that the run has stored. If the same function ever got another digest, every run with it
would refuse to resume. If a changed function kept its digest, one run would mix rows of two
algorithms. The digest is computed by `Plugin.code_hash`, `SourceFiles.code_hash` and
`subdiv.kernels.sources.source_hash`, and for a function from memory it covers the text that
writer.py and capture.py produce. tests/pipeline/plugins/test_digests.py pins all of them.
"""

from pipeline.plugins.loading import load_notion, load_plugins, with_stored_functions
from pipeline.plugins.naming import name_functions
from pipeline.plugins.plugin import Plugin, Plugins
from subdiv.own.entries import BUILT_IN_METRICS

__all__ = [
    "BUILT_IN_METRICS",
    "Plugin",
    "Plugins",
    "load_notion",
    "load_plugins",
    "name_functions",
    "with_stored_functions",
]
