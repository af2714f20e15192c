"""Result files: writing and reading them, and the statistics that they hold."""
