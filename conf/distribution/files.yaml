# Instance files, or an earlier run's dataset.
name: files
path: ""
sample: false
repeats: 1
keep_divisibility: true
cell: null
digits: null
encoding: null
decimal: null
sheet: null
category_scores: null
orientation: null
agent_column: null
skip_columns: null
skip_rows: null
keep: null
read_as: null
