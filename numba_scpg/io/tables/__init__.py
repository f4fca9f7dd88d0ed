"""Text that declares no format.

`cells` splits it, and `table` sets aside what its words show to be no entries. `dense`, `lists` and
`abaqus` each offer the readings that account for the rest, and `rule` takes the only one or asks.
"""
