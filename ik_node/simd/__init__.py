"""What kernels are made of: the numba decorators and their cache, lanes, and stack memory."""
