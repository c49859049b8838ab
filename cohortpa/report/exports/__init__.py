"""Tables into files that other tools read."""
