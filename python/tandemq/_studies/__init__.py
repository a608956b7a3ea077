"""Compare many models, and resume where an earlier run ended.

A `Study` is a grid of models, each of which is a case. `plan` gives each case a key and a size.
`dispatch` hands those that the `store` lacks to one of the `pools` of workers, and `results` makes
the table. Only the process that called `sweep` touches the folder, so workers need no shared file
system.
"""
