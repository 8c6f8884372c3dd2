# What subjective divisibility does to the price of EF1M and of MMS: see docs/findings.md.
algorithms:
  - {price: utilitarian, of: [ef1m]}
  - {price: utilitarian, of: [mms]}
# Each agent spreads 1,000 points. With more goods, the best allocation is mostly fair already.
distribution: dirichlet
agents: [2, 3]
goods: agents + 1
divisible: [0, 0.25, 0.5, 0.75, 1]
divisibility: [independent, objective, conflicting]
instances: 600
figures:
  price:
    x: divisible
    y: ["price(utilitarian,of=[ef1m])", "price(utilitarian,of=[mms])"]
    lines: divisibility
    panels: agents
  # A mean price is over the instances that have a fair allocation.
  fair_allocation_exists:
    x: divisible
    y: exists
    lines: divisibility
    panels: [algorithm, agents]
  prices:
    kind: table
    y: value
    statistic: [mean, worst]
    rows: [agents, divisibility, divisible]
    columns: algorithm
    intervals: true
