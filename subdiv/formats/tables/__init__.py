"""Read a CSV, TSV or xlsx file, as people keep one, into names and exact values.

A sheet does not say where its table starts, which way it runs or which of its numbers are values.
So the reader is a series of heuristics. `reading.read_table` runs the stages in this order, and
each file opens with the evidence that it weighs:

1. `delimited` or `workbook`: what are the cells? They give a `cells.Sheet`.
2. `framing`: which rows are the table, and which are titles, comments or footnotes?
3. `layout`: what is the role of each row and column? That package maps its own steps.
4. `values`: what are the value cells worth, when they are read together?
5. `reading` gathers the names and values, agent by good.

The stages share two classifiers, which look at one cell at a time:

- `headings`: what does this heading say of the cells under it?
- `numbers`: is this cell a value or text, and which numbers could it mean?

A table as `write_instance` writes it needs no guess, and `subdiv.formats.written_table` reads it.

Three rules hold for every heuristic, and must hold for a new one:

- A row or column is skipped, a table turned or a file refused only on strong evidence: a whole
  heading that means nothing else, and cells that agree with it.
- On mixed evidence the table is read as it stands, and a note names the option that reads it the
  other way. Whatever is skipped gets a note too.
- The user's options overrule any guess.

Stored runs depend on how their files were read, so a change to a heuristic can make a run ask for
`distribution.read_as` when it resumes. `pipeline.generate.readings` then looks for the options
that give the stored instance, and takes some of them from the wording of the notes.
"""
