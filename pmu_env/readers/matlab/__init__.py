"""A small subset of MATLAB, enough to read MATPOWER case files without running them."""
