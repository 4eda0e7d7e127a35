"""Finite elements with block matching (Clatz et al. 2005). Private, except for `parameters`."""
