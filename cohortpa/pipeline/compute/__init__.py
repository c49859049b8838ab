"""The third stage, as workers do it: from samples to counts, to minutes, to scores."""
