"""The method's lengths suit a human head. A picture with no true spacing, or a phantom, is zoomed to that size."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

from brainshift.core.grid import Grid
from brainshift.core.guidance import Guidance, Landmarks
from brainshift.core.image import Image
from brainshift.core.result import Concern
from brainshift.core.transform import Affine

_SHORTEST_MM, _USUAL_MM, _LONGEST_MM = 120.0, 190.0, 290.0


@dataclass(frozen=True)
class Zoom:
    factor: float

    @classmethod
    def suiting(cls, brain: Image) -> Zoom:
        box = brain.grid.cropped(brain.extent())
        length_mm = float((box.spacing * box.shape).max())
        return cls(1.0 if _SHORTEST_MM <= length_mm <= _LONGEST_MM else _USUAL_MM / length_mm)

    def inverse(self) -> Zoom:
        return Zoom(1 / self.factor)

    def image(self, image: Image) -> Image:
        return Image(
            image.array, Grid(image.grid.shape, image.grid.origin * self.factor, image.grid.axes * self.factor)
        )

    def mask(self, mask: Image | None) -> Image | None:
        return mask and self.image(mask)

    def lengths(self, image: Image) -> Image:
        """An image whose values are millimetres too."""
        return self.image(image.with_array(image.array * self.factor))

    def pose(self, pose: Affine) -> Affine:
        return Affine(pose.matrix, pose.offset * self.factor)

    def finding(self, concern: Concern) -> Concern:
        place = concern.at_lps and tuple(self.factor * part for part in concern.at_lps)
        return dataclasses.replace(concern, at_lps=place)

    def guidance(self, guidance: Guidance) -> Guidance:
        pairs, initial = guidance.landmarks, guidance.initial
        return Guidance(
            moving_ventricles=self.mask(guidance.moving_ventricles),
            moving_tumour=self.mask(guidance.moving_tumour),
            fixed_cavity=self.mask(guidance.fixed_cavity),
            fixed_hounsfield=self.mask(guidance.fixed_hounsfield),
            landmarks=pairs and Landmarks(pairs.fixed_lps * self.factor, pairs.moving_lps * self.factor),
            initial=initial and dataclasses.replace(initial, shift=self.lengths(initial.shift)),
        )
