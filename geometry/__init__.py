"""Where rays and basis functions are: scans, blobs, lattices and projection kernels."""
