"""Running a plan within a memory budget: slab by slab or whole, here or on a cluster, and resumably."""
