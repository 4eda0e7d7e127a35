"""Ways to spoil a scan."""

import numpy as np
from scipy import fft


def mirrored(scan):
    return scan.with_array(np.ascontiguousarray(scan.array[..., ::-1]))


def shaken(scan, sigma_mm, poses=6, seed=0):
    """The head takes one of a few places at random while each line of k-space is read."""
    random, axis = np.random.default_rng(seed), scan.ndim - 2
    axes = zip(scan.grid.shape, scan.grid.spacing, strict=True)
    frequencies = np.meshgrid(*[fft.fftfreq(*pair) for pair in axes], indexing="ij", sparse=True)
    which = random.integers(0, poses, frequencies[axis].shape)
    places = random.normal(0, sigma_mm, (scan.ndim, poses))
    phase = sum(frequency * place[which] for frequency, place in zip(frequencies, places, strict=True))
    return scan.with_array(np.abs(fft.ifftn(fft.fftn(scan.array) * np.exp(-2j * np.pi * phase))).astype(np.float32))


def ghosted(scan, apart_mm, strength=0.2):
    """Two fainter copies along the phase direction, as periodic motion gives."""
    axis = scan.ndim - 2
    step = round(apart_mm / scan.grid.spacing[axis])
    copies = np.roll(scan.array, step, axis) + np.roll(scan.array, -step, axis)
    return scan.with_array((1 - 2 * strength) * scan.array + strength * copies)


def shaded(scan, coil_lps, gain=4.0, reach_mm=60.0):
    """A surface coil, beside which the scan is `gain` times as bright as it is far away."""
    away_mm = np.linalg.norm(scan.grid.points() - coil_lps, axis=-1)
    return scan.with_array((scan.array * (1 + (gain - 1) / (1 + (away_mm / reach_mm) ** 2) ** 1.5)).astype(np.float32))


def noisy(scan, sigma):
    real, imaginary = np.random.default_rng(0).normal(0, sigma, (2, *scan.grid.shape))
    return scan.with_array(np.hypot(scan.array + real, imaginary).astype(np.float32))


def coil_over(cavity, height_mm=30.0):
    """Where a surgeon would lay the coil: on the way out from the cavity."""
    centre = cavity.grid.to_lps(np.argwhere(cavity.array).mean(axis=0))
    outward = centre - cavity.grid.centre
    return centre + height_mm * outward / np.linalg.norm(outward)
