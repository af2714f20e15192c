"""The public functions. The commands are built on the same parts."""
