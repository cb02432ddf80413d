"""Running a batch through the kernels on threads, and its totals."""
