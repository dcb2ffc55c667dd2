"""What every numba kernel is built with: decorators, the cache, vector types and small solves."""
