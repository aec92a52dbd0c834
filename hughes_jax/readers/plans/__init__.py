"""Floor plans as shapes in metres, a module for each family of formats."""
