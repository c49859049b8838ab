"""The first stage: find the files, and read those that are new into the lake."""
