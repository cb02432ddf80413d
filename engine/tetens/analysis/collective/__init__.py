"""The collective model: claim counts, claim sizes and their total."""
