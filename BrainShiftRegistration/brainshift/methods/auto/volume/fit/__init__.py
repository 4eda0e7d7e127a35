"""Fitting the shift to the scans: large steps by block matching, then Gauss-Newton on one energy."""
