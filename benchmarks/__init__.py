"""Studies that are too long for the tests. Run them from the top folder, with python -m."""
