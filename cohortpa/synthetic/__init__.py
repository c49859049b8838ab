"""A synthetic cohort for the demo and the benchmarks. It resembles real data but describes nobody."""
