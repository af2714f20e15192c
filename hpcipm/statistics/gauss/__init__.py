"""Statistics on a Gauss rule, which interpolate between its nodes."""
