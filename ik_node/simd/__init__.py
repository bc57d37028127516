"""Building blocks for compiled kernels: numba decorators, SIMD types and stack memory."""
