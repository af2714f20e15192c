"""From values at the nodes to moments, quantiles, probabilities, indices and errors."""
