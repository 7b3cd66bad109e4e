"""Run a user's own simulator until a width, a target or a choice is settled."""
