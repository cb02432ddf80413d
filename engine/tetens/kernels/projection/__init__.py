"""Collectors over the general kernel's steps: cash flows and profits."""
