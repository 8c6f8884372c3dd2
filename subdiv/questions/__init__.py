"""Questions about any notions: does an allocation exist, how good can one be, how many are there?

`question` has what users ask. `answering` hands each instance to a tuned solver if there is one,
and otherwise to one of two general methods: the `walk` over whole goods, or z3 on `unknown_parts`.
"""
