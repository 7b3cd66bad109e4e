"""How the answer depends on the model's inputs, and how well the data fix it."""
