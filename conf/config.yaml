# Every key and its default. An experiment overrides these, and the command line overrides both.
defaults:
  - _self_
  - distribution: null  # a name, a map of name and parameters, or a list of them; null is uniform
  - cluster: null  # local or existing; null is local
  - experiment@_global_: default

# Each of these takes a value, a list or range(start, stop, step). Each combination is a cell.
agents: 3
goods: 10  # or a formula, such as 3*agents
divisible: 0.3  # the chance that an agent can divide a good
divisibility: independent  # how those chances depend on each other
zeros: 0  # the chance that a value is zero
segments: 1  # above 1, divisible goods are cakes
seed: 0
epsilon: 0  # above 0, maximin shares may be this far below exact
node_budget: null  # nodes for each share's search; null is the built-in budget
solver_budget: null  # nodes for each solver call; null is the built-in budget
pareto: skip  # skip, check or improve

instances: 1000  # for each cell
algorithms: null  # null is those that `subdiv algorithms` lists first, and every one in plugins
grids: null  # a list of blocks, each overriding any of the keys above

plugins: null  # your own algorithms, distributions, notions and metrics
notions: null  # a column for each, beside the standard six; null is every notion in plugins
metrics: null  # null is every metric in plugins; seconds is built in
time_limit: 60  # seconds for each call of your own code

output: null  # a folder or URI; null is outputs/<experiment>
workers: null  # null is every core; 0 runs in this process
save_instances: false
fail_fast: false
dry_run: false
replace: null  # algorithms whose stored rows are to be computed again

figures: null  # your own figures for the report, by name
labels: null  # what the report calls an algorithm or a setting
