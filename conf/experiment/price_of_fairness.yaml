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
instances: 500
figures:
  price:
    x: divisible
    y: ["price(utilitarian,of=[ef1m])", "price(utilitarian,of=[mms])"]
    lines: divisibility
    panels: agents
  # The mean price of MMS is over the instances that have an MMS allocation.
  mms_exists:
    x: divisible
    y: exists
    lines: divisibility
    panels: agents
    where: {algorithm: "price(utilitarian,of=[mms])"}
    labels: {exists: An MMS allocation exists}
    y_range: [90, 100.5]
  prices:
    kind: table
    y: ["price(utilitarian,of=[ef1m])", "price(utilitarian,of=[mms])"]
    statistic: [mean, worst]
    rows: [agents, divisibility, divisible]
    labels:
      price(utilitarian,of=[ef1m]): EF1M
      price(utilitarian,of=[mms]): MMS
      agents: $n$
      divisible: Chance
    intervals: true
