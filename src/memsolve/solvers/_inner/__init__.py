"""Inner solvers, which propose corrections from the memory's products alone."""
