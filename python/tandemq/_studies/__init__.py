"""Many models, compared resumably.

A `Study` is a grid of models, each of which is a case. `plan` gives each case a key and a size.
`dispatch` hands those that the `store` lacks to a pool of workers, which is `local` or one of the
`executors`, and `results` makes the table. Only the process that called `sweep` touches the
folder, so workers need no shared file system.
"""
