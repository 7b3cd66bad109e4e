"""A user's own output: estimates, differences between its groups, and tests against a model."""
