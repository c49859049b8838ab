"""Streaming readers, one for each format, picked by a file's content and not its name."""
