"""Many models, compared resumably.

A `Study` is a grid of models. `plan` gives each a key and a size, `dispatch` hands those that
the `store` lacks to a pool of workers, and `results` makes the table. Only the process that
called `sweep` touches the folder, so workers need no shared file system.
"""
