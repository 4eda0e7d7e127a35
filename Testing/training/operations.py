"""Random operations, as `auto` has them in hand: two scans of one head, aligned but for what a registration leaves."""

from dataclasses import dataclass

import numpy as np
import scanners
from cube import COARSE, MEDIUM, Cube, paint, share
from heads import Head, Look
from lesions import ABSENT, Site, anatomy_of_disease, contents, paint_disease, paint_injury, removal

from brainshift.anatomy.shading import own_shading
from brainshift.core.grid import Array, Grid
from brainshift.core.image import Image
from brainshift.methods.auto.changes.inputs import VOXEL_MM, Aligned
from brainshift.numerics.filters import enlarge, gaussian
from brainshift.numerics.rigid import rotation
from brainshift.numerics.sampling import resample

RESECTED_SHARE = 0.7


@dataclass(frozen=True)
class Truth:
    """`classes` has the shares of matching, changed, cavity, outside and hidden, channels first.

    `removed` lies in the aligned moving scan. `weight` is what a voxel counts for in training.
    """

    classes: Array
    removed: Array
    error_mm: Array
    weight: Array

    def stacked(self) -> Array:
        return np.stack([*self.classes, self.removed, self.error_mm, self.weight], -1, dtype=np.float32)


class Theatre:
    """With `whole_head`, the scalp counts as brain and stays on, as it does when slices are registered."""

    def __init__(self, labelled: list[Head], real: list[Head], size: int, seed: int, whole_head: bool = False) -> None:
        self._heads, self._whole_head = (labelled, real), whole_head
        self._cube = Cube(size, np.random.default_rng(seed))

    def pair(self) -> tuple[Aligned, Truth]:
        cube = self._cube
        heads = self._heads[bool(self._heads[1]) and cube.chance(0.45)]
        head = heads[cube.random.integers(len(heads))]
        now = head.look(cube.random)
        if not now.is_ct and cube.chance(0.35):  # CT is a rare draw, and has the most artefacts to learn.
            now = max((head.look(cube.random) for _ in range(2)), key=lambda look: look.is_ct)
        looks = now, now if cube.chance(0.25) else head.look(cube.random)
        return Operation(cube, head, looks, self._whole_head).scanned()


class Operation:
    """Everything is drawn in the current scan's space. The moving scan is that, displaced by the error."""

    def __init__(self, cube: Cube, head: Head, looks: tuple[Look, Look], whole_head: bool) -> None:
        self.cube, self.looks, self.whole_head = cube, looks, whole_head
        self.seed = int(cube.random.integers(2**31))
        self.is_stripped = cube.chance(0.22) and not (looks[0].is_ct or looks[1].is_ct)
        self.site, grid, to_head = self._placed(head)
        self.is_resected = cube.chance(RESECTED_SHARE)
        sag = self._sag()
        self.error = self._error(sag)
        box = head.grid.box_around(grid.corners, 16.0)
        mixed = head.maps[box].astype(np.float32) @ np.stack([look.weights for look in looks], -1)
        part = Image(np.concatenate([mixed, head.shapes[box]], -1), head.grid.cropped(box))

        def seen_at(shift: Array | None) -> Array:
            field = None if shift is None else Image(np.moveaxis(shift, 0, -1) @ np.float32(to_head.T), grid)
            return np.ascontiguousarray(np.moveaxis(resample(part, grid, shift=field, outside=None).array, -1, 0))

        self.skull, _, self.depth_at_rest, self.head_at_rest, _, _ = seen_at(None)
        self.brain, _, self.depth, _, self.ventricles, self.covered = seen_at(sag)
        self.dent = self._dent()
        self.error += self.dent
        _, self.before, self.depth_before, self.head_before, self.ventricles_before, covered = seen_at(sag + self.error)
        self.covered = np.minimum(self.covered, covered)
        if whole_head:  # In a slice, the scalp moves with the brain.
            self.skull, _, self.inner_table = (
                seen_at(sag)[:3] if cube.chance(0.7) else (self.skull, 0, self.depth_at_rest)
            )
        else:
            self.inner_table = self.depth_at_rest

    def scanned(self) -> tuple[Aligned, Truth]:
        cube = self.cube
        tumour, removed = removal(cube, self.site)
        if not self.is_resected:
            removed = cube.full(ABSENT)
            tumour = tumour if cube.chance(0.6) else removed
        disease = anatomy_of_disease(cube, tumour, self.depth > 0)
        *disease_before, removed_before = cube.displaced([*disease, removed], self.error)
        tissue_before = share(self.depth_before) * (1 - self.ventricles_before * (1 - share(disease_before[0])))
        current, hounsfield, classes = self._current(disease, removed)
        before = self._moving(disease_before, tissue_before)

        in_view, filled = scanners.view(cube) & (self.covered > 0.9), cube.chance(0.3)
        if filled:  # Resampling has put the view in a larger grid, so only its zeros tell where it ends.
            current *= in_view
            hounsfield = None if hounsfield is None else np.where(in_view, hounsfield, np.float32(-1000))
        paint(classes, ~in_view, np.eye(5, dtype=np.float32)[4, :, None, None, None])
        aligned = self._aligned(current, before, hounsfield, in_view | filled, classes, disease_before)
        weight = share(np.maximum(self.depth_at_rest, aligned.depth) + 6) * aligned.in_view
        # Nobody could say to a millimetre where an undisturbed brain ends.
        weight *= 1 - 0.8 * (np.abs(self.depth) < 2.5) * (removed < -4)
        # Most voxels are easy, and teach little.
        weight *= 1 + 2 * share(np.maximum(removed, disease[0]) + 5)
        gone = share(removed_before) * tissue_before * in_view
        return aligned, Truth(classes, gone, np.sqrt(np.square(self.error).sum(0)), weight)

    def _placed(self, head: Head) -> tuple[Site, Grid, Array]:
        """The site in the cube, the cube's grid in the head, and the matrix that takes vectors there."""
        cube, random = self.cube, self.cube.random
        radius_mm = 5 + min(0.6 * cube.size, 28) * float(random.beta(1.9, 2.0))
        wanted = radius_mm * cube.between(0, 1.3) if cube.chance(0.78) else radius_mm + cube.between(3, 22)
        some = random.integers(len(head.places), size=200)
        number = some[np.abs(head.depths[some] - wanted).argmin()]
        place, depth_mm = head.places[number], head.depths[number]
        to_head = rotation(random.normal(0, 12, 3)) * np.exp(random.normal(0, 0.06, 3) + random.normal(0, 0.06))
        outward = cube.direction(np.linalg.solve(to_head, place - head.centre) / 60, 0.2)
        centre = random.uniform(-0.45, 0.45, 3) * cube.size * (0.5 if self.whole_head else 1)
        centre += outward * max(0.4 * cube.size - centre @ outward, 0) * cube.between(0.3, 1)
        site = Site(centre, radius_mm, centre + outward * depth_mm, outward, cube.direction(outward, 0.4))
        return site, Grid(cube.grid.shape, place + to_head @ (cube.grid.origin - centre), VOXEL_MM * to_head), to_head

    def _sag(self) -> Array:
        cube, site = self.cube, self.site
        size_mm = cube.between(-3, 17) if cube.chance(0.7) else cube.between(0, 2)
        fading = np.exp(-np.square(cube.away(site.entry) / cube.between(30, 85)))
        return np.float32(size_mm * site.up)[:, None, None, None] * fading

    def _error(self, sag: Array) -> Array:
        """A little everywhere, more at the site, and part of the sag and of the wall's collapse not found."""
        cube, site = self.cube, self.site
        usual_mm = float(np.exp(cube.random.normal(-1.0, 0.7)))
        away = cube.away(site.centre)
        near = np.exp(-np.square(away / (site.radius_mm + cube.between(3, 15))))
        sizes = usual_mm + near * cube.between(0, 2.2) * (self.is_resected or cube.chance(0.3))
        if cube.chance(0.2):
            lost = cube.away(cube.random.uniform(-1, 1, 3) * cube.size) / cube.between(12, 45)
            sizes += cube.between(1, 5) * np.exp(-np.square(lost))
        error = cube.waves(cube.between(14, 45), 3) * sizes
        if cube.chance(0.3):
            error -= cube.between(0, 1) ** 2 * sag
        if self.is_resected or cube.chance(0.2):
            wall_mm = float(np.clip(cube.random.laplace(-0.3, 1.3), -0.4 * site.radius_mm, 0.4 * site.radius_mm))
            beyond = np.maximum(away - site.radius_mm, 0) / cube.between(5, 16)
            outwards = wall_mm * np.exp(-beyond) / np.maximum(away, site.radius_mm)
            error += np.stack([offset * outwards for offset in cube.offsets(site.centre)])
        return error

    def _dent(self) -> Array:
        """A fit that knows of no cavity yet draws the brain's surface down into it, or falls short of a sunken one."""
        cube, site = self.cube, self.site
        size_mm = cube.between(0, 1) ** 2 * (9 if self.is_resected else -7) * cube.chance(0.4)
        shallow = np.exp(-np.maximum(self.depth, 0) / cube.between(6, 18))
        near = np.exp(-np.square(cube.away(site.entry) / (site.radius_mm * cube.between(0.6, 1.3) + 3)))
        return np.float32(size_mm * site.outward)[:, None, None, None] * (shallow * near)

    def _current(self, disease: list[Array], removed: Array) -> tuple[Array, Array | None, Array]:
        cube, site, look = self.cube, self.site, self.looks[0]
        inside, was_inside = share(self.depth), share(self.inner_table)
        ventricles = self.ventricles * (1 - share(disease[0]))
        tissue = inside * (1 - ventricles)
        brain = self.brain + look.air
        paint_disease(brain, disease, tissue, look, self.seed)
        changed = paint_injury(cube, brain, removed, tissue, look)
        widened, air = self._ventricles(ventricles)
        paint(brain, widened, look.fluid)

        gap = np.clip(was_inside - inside, 0, 1)
        values, opening = self._opened(self.skull + look.air, look)
        level, in_cavity = contents(cube, site, removed, look)
        dry = share(cube.along(site.entry, site.up) + cube.between(-10, 70)) * cube.chance(0.75)
        filling = look.fluid if cube.chance(0.75) else cube.between(0.2, 2)
        paint(values, np.maximum(was_inside, inside), filling + (look.air - filling) * dry)
        # Undisturbed, the brain and the skull meet as they did.
        paint(values, np.clip(np.maximum(was_inside, inside) - gap, 0, 1), brain)
        still = np.clip(1 - np.abs(self.depth - self.inner_table) / 1.5, 0, 1) * (1 - opening)
        paint(values, still, brain)
        cavity = share(removed) * tissue
        in_cavity = np.maximum(in_cavity, dry * share(cube.between(0, 6) - self.depth) * cube.chance(0.5))
        paint(values, share(removed) * inside * (1 - ventricles), level + (look.air - level) * in_cavity)
        paint(values, air, look.air)
        if cube.chance(0.15) and not look.is_ct:  # Dura and vessels that take up contrast.
            lines = share(1 - np.abs(self.inner_table + 1)) + tissue * share(0.3 - 2 * np.hypot(*self._veins()), 1.5)
            paint(values, np.minimum(lines, 1) * (1 - cavity), cube.between(1.4, 2.6))

        outside = np.clip(1 - inside + widened + air, 0, 1) * (1 - cavity)
        air = np.clip(air + cavity * in_cavity + gap * dry + opening * (1 - was_inside) * cube.chance(0.5), 0, 1)
        if look.is_ct:
            values, hidden, hounsfield = scanners.ct(cube, values, self.depth_at_rest, True)
        else:
            (values, hidden), hounsfield = scanners.mri(cube, values, air, self.depth_at_rest, True), None
        rest = np.clip(1 - cavity - outside, 0, 1)
        shown = rest * (1 - hidden)
        return values, hounsfield, np.stack([shown * (1 - changed), shown * changed, cavity, outside, rest * hidden])

    def _veins(self) -> tuple[Array, Array]:
        return self.cube.texture(COARSE), self.cube.texture(COARSE)

    def _ventricles(self, ventricles: Array) -> tuple[Array, Array]:
        """Where they have widened, and where air has risen in them."""
        cube, nothing = self.cube, self.cube.full(0)
        widened = nothing
        if cube.chance(0.15):
            spread = gaussian(ventricles, [cube.between(1, 3)] * 3) * np.exp(0.5 * cube.waves(60)[0])
            widened = np.clip(np.clip((spread - cube.between(0.08, 0.3)) / 0.08, 0, 1) - ventricles, 0, 1)
        if not cube.chance(0.15):
            return widened, nothing
        above = share(cube.along(cube.somewhere(ventricles > 0.5), self.site.up))
        return widened, above * np.minimum(ventricles + widened, 1)

    def _opened(self, skull: Array, look: Look) -> tuple[Array, Array]:
        """The head with its bone flap off, or put back under a swollen scalp."""
        cube = self.cube
        if self.is_stripped:
            return cube.full(0), cube.full(0)
        skull += share(-self.inner_table - 3) * np.clip(skull, 0, 1) * cube.texture(MEDIUM) * cube.between(0, 0.3)
        if cube.chance(0.35):
            return skull, cube.full(0)
        opening = share(cube.between(15, 50) - cube.away(self.site.entry))
        packed = cube.between(0.2, 1.8) * (1 + 0.3 * cube.texture(MEDIUM))
        paint(skull, opening * share(self.head_at_rest + 3), look.air if cube.chance(0.7) else packed)
        return skull, opening

    def _moving(self, disease: list[Array], tissue: Array) -> Array:
        cube, look = self.cube, self.looks[1]
        values = self.before + look.air
        paint_disease(values, disease, tissue, look, self.seed + (look is not self.looks[0]))
        if look.is_ct:
            return scanners.ct(cube, values, self.depth_before, False)[0]
        return scanners.mri(cube, values, cube.full(0), self.depth_before, False)[0]

    def _aligned(
        self,
        current: Array,
        before: Array,
        hounsfield: Array | None,
        in_view: Array,
        classes: Array,
        disease: list[Array],
    ) -> Aligned:
        """As methods/auto prepares them, with an outline of the brain that is a little wrong."""
        cube = self.cube
        slip = cube.between(-1.5, 1.5) + cube.between(0, 1.2) * cube.texture(COARSE)
        depth, at_rest = self.depth_before + slip, self.depth_at_rest + slip
        if cube.chance(0.6 if self.is_stripped else 0.15):  # The fit has stretched the fluid on the brain over the gap.
            stretched = np.maximum(depth, depth + cube.between(0.3, 1.2) * (at_rest - depth) + cube.between(0, 2))
            stretched = np.where(depth < 12, stretched + (depth - stretched) * share(depth - 6, 12), depth)
            paint(before, share(stretched) * share(-self.depth_before), self.looks[1].fluid * cube.between(0.3, 1.2))
            depth = stretched
        if self.is_stripped:
            current, before = (
                current * share(self.depth_at_rest + 1),
                before * share(np.maximum(self.depth_before, depth) + 1),
            )
        elif self.whole_head:
            depth, at_rest = self.head_before + slip, self.head_at_rest + slip
        else:
            before = before * share(depth + 4, 2.0)
        if cube.chance(0.3):  # The outline may leave an old cavity out.
            depth, at_rest = (np.minimum(it, np.maximum(-disease[3], it - 20)) for it in (depth, at_rest))
        gammas = [1.0 if look.is_ct else float(np.exp(cube.random.normal(0.1, 0.25))) for look in self.looks]
        current = self._evened(np.maximum(current, 0) ** gammas[0], (at_rest > 0) & in_view, classes[0] > 0.5)
        before = self._evened(
            np.maximum(before, 0) ** gammas[self.looks[1] is not self.looks[0]], depth > 0, self.depth_before > 0
        )
        has_outline = cube.chance(0.3) and disease[0].max() > 0
        outline = share(disease[0] + cube.between(-1, 1.5) + cube.between(0, 1) * cube.texture(COARSE))
        knows_ventricles = not self.whole_head and cube.chance(0.9)
        ventricles = share(gaussian(self.ventricles_before, [0.7] * 3) - cube.between(0.35, 0.65), 0.5)
        # A tumour that looks like fluid may have been taken for a ventricle.
        paint(ventricles, share(disease[0]), cube.chance(0.12) * share(disease[0] - 2))
        return Aligned(
            current=current,
            before=before,
            depth=np.clip(depth, -10, 24),
            depth_at_rest=np.clip(at_rest, -10, 24),
            in_view=in_view,
            trusted=classes[2] + classes[4] < (0.5 if cube.chance(0.7) else 2),
            ventricles=ventricles if knows_ventricles else None,
            tumour=outline * share(self.depth_before) if has_outline else None,
            hounsfield=hounsfield if cube.chance(0.9) else None,
            fluid=min(max(self.looks[0].fluid, 0) ** gammas[0] * cube.between(0.75, 1.1) + cube.between(0, 0.1), 4)
            if knows_ventricles and cube.chance(0.9)
            else None,
        )

    def _evened(self, values: Array, brain: Array, sound: Array) -> Array:
        """With the brain's median at about 1."""
        cube = self.cube
        usual = float(np.median(values[sound][::7])) if sound.any() else 1.0
        scan = Image(np.clip(values * (cube.between(0.85, 1.15) / max(usual, 0.3)), 0, 4), cube.grid)
        if self.whole_head:
            return scan.array
        level = enlarge(own_shading(scan, scan.with_array(brain)), cube.grid).array
        return np.minimum(scan.array / level, 4)
