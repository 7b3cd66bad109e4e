"""Users' simulators, as functions or as commands, and what they return."""
