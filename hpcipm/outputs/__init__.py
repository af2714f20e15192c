"""What the user asks for: fields, numbers, probes and forces, as values at the nodes."""
