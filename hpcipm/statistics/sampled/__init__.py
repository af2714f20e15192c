"""Statistics on a sample set, which come from the samples themselves."""
