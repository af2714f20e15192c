"""Sees a run through: the time loop, its stops, its files and its restarts."""
