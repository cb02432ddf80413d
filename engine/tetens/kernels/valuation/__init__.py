"""The general kernel: any policy's steps, eight years at a time, and the join of its years."""
