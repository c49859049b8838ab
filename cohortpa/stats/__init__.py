"""Tables in, tables out: estimates for a population."""
