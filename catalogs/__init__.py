"""The study protocols that ship with cohortpa, one TOML file each."""
