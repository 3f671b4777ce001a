"""The coverage study: does `error` hold, and is it no wider than it need be?

`cases` draws requests that aim at the hard places, `judges` finds their truths by other methods,
`trials` sets each answer beside its truth, and `report` counts.
"""
