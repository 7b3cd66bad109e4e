"""The best of several designs of a described model."""
