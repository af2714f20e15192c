"""The methods and the time loop."""
