"""Performance phenotypes: which features tell groups of people apart."""
