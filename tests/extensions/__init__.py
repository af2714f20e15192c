"""A system and a stepper, written as docs/architecture.md says."""
