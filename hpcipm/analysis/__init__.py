"""Exact solutions, error measures and plots."""
