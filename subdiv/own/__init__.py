"""Call a user's own algorithms and metrics, and turn what they return into rows of results.

`subdiv.allocate` and `subdiv.evaluate` use this package in the caller's process. A sweep uses the
same code in a child process, which `pipeline.plugins` starts and watches. An algorithm is *plain*
if it takes an `Instance`, and *compiled* if it stands under `@subdiv.compiled` and takes arrays.

Files for every function:

    entries.py          what the user states about it: name, parameters, guarantee
    ids.py              the id of an algorithm with parameters, such as greedy(rounds=2)
    functions.py        check its signature, and call it on a batch
    calls.py            what all calls share: seeds, when to stop, the message of an exception
    results.py          check what it returned, and record that in an `Outcome`
    batch_run.py        run algorithms and metrics on one batch, for `evaluate` and sweeps alike
    evaluation.py       `allocate` and `evaluate` with own functions
    references.py       read from its bytecode which variables it uses

Files for compiled functions, which are imported only when one is met, as they load numba:

    translation.py      copy it and its helpers for numba, and compute their digest
    overflow.py         a compiler pass that makes int64 arithmetic raise instead of wrap around
    exact.py            the same protection while it runs as plain Python
    compiled_loop.py    the machine code that calls it on one instance after another
    compiled_runner.py  feed that loop, and handle the instances that the loop hands back
    refusals.py         say in one line why numba cannot compile it

From ``subdiv.evaluate(values, divisible, [greedy])`` to its rows:

1. `evaluation.Lineup` has `entries.read_entry` name the function, and `functions.OwnAlgorithm`
   check its signature. A compiled one is compiled here, so mistakes show before any work starts.
2. For each batch, `batch_run.run_on_batch` calls `OwnAlgorithm.allocate`.
3. A plain function is called by `Calls.each_row`, which first seeds the random generators, and
   `results.record_plain` records its allocation. A compiled one goes through `CompiledRunner.run`.
   An exception becomes a row with the status "error", and the other instances go on.
4. `Study.check` judges the allocations exactly as it judges those of a built-in algorithm.
5. `functions.measure` calls each metric, and `Lineup.columns` gathers the columns.

A change must keep three things, since stored runs are resumed and replayed:

- A row depends on its instance, the seed and the instance's index alone. It does not depend on the
  batch, on the other instances, or on whether the function ran as machine code.
- The seeds (`calls.Seeds`) and the ids (`ids.py`) stay as they are.
- Nothing that a function returns is trusted: it is checked in exact arithmetic.
"""
