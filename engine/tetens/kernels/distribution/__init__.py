"""The distribution of the loss: outcomes, cumulants and draws."""
