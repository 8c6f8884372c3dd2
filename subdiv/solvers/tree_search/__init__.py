"""The exact solvers' tree searches: depth-first branch and bound over who gets each good.

A node of the tree gives some of the goods a *place*: one owner, or `SPLIT` among the agents who can
divide it, or `DISCARDED`. A search does not branch on the sizes of the parts of a split good. It
finds them at a leaf, where they are a linear or convex program. Floats may choose the order of
branches, and may prune where the margin is far above their rounding errors. Whatever is closer than
that is decided in integers, or handed to exact fractions.

A search is a module with five functions, which `runner.py` calls:

- `blank_tasks(rows, agents)` makes the input that the search needs beside the instances.
- `task_at(tasks, row)` takes out that of one instance.
- `blank_work(agents, goods, segments, zeros)` makes its working memory: a named tuple with a
  `state` that extends `SearchState`, the instance's `traits`, and any arrays of its own.
- `begin(goods, task, work, held)` sets up the root of the tree.
- `advance(goods, task, work, held)` goes on until it has a verdict, and then leaves any allocation
  in `held` and `state.ticks`. It may also return `PAUSED` or `NEEDS_EXACT`, and be called again.

That is why the searches use no recursion, and keep their stacks in `work`. A search that can stop
at any node lets Ctrl-C through, can wait for exact fractions to decide a tie, and can move from
plain Python to compiled code in the middle of an instance.

`common.py` has what all searches use, and `transpositions.py` their memory of visited nodes.
"""
