"""MPI, ranks, memory, caches and other processes."""
