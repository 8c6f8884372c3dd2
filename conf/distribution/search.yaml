# Bad instances, found by annealing. `subdiv search` fills this in.
name: search
goal: lowest_ratio
algorithm: best_mms
notion: null
measure: null
evaluations: null
positive: false
identical: false
levels: null
start: null
version: null
