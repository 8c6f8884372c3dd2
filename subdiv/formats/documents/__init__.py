"""Read JSON and YAML.

- `parsing` turns a file into a *document*: a tree of lists, dicts and text, whose parts are
  *nodes*. It hands YAML to `yaml_parsing`.
- `matrices` reads an agent-by-good matrix from a node, for instances and allocations alike.
- `cakes` reads the densities that may stand in place of values.
- `reading` makes an instance of a document.
"""
