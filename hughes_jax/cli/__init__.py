"""The `hughes-jax` command. It imports JAX only once a command's files have been checked."""
