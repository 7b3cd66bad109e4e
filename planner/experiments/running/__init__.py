"""Where and how the runs of an experiment are made, checked and kept."""
