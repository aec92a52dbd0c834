"""A description of the public names, arguments and flags, in the form of stored/released.json."""

import inspect

import typer.main


def arguments(thing):
    """Each argument's name, kind, and whether it may be left out."""
    try:
        parameters = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return []
    return [[p.name, p.kind.name, p.default is not p.empty] for p in parameters]


def flags(app):
    commands = typer.main.get_command(app).commands
    return {name: sorted(flag for p in command.params for flag in p.opts) for name, command in commands.items()}
