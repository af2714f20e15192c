"""Answers that take several runs of one case: an error budget, and a sweep over a key."""
