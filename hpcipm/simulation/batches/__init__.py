"""A run on samples, which goes batch by batch. Each batch is a run of its own, with its own files.

`plan` says which samples share a batch, `study` runs them, `merging` makes one result of their
files, and `splitting` takes such a result apart again, so that it can be continued.
"""
