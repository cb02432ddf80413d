"""Two quicker routes for level contracts, with tables from the general kernel."""
