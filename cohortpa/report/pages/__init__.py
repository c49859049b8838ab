"""The HTML reports, and a lake's summary in Jupyter."""
