"""From values at the nodes to statistics. `estimator.py` says what can be asked."""
