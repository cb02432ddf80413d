"""A book's total loss: its distribution, its simulation and its stresses."""
