"""The second stage: whose each recording is, and what the study knows of that person."""
