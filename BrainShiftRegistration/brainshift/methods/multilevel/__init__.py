"""The multi-level deformable model of Wan et al. (2017). Private, but for its parameters."""
