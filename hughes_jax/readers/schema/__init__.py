"""The tables that TOML files share. It imports no JAX, so that a faulty file is refused quickly."""
