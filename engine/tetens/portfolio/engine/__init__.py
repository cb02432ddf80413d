"""A basis as the kernels' arrays, and the routes that rows take through them."""
