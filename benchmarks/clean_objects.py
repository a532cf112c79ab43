"""Nineteen kinds of everyday objects, with their exact line integrals and true slices. No code of ctrecon is used.

Lengths are in voxels, z runs along the rotation axis, and the densities of solids add up. Each kind is a function of a
random generator and of the radius that the object should have.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

HALF_HEIGHT = 8  # Small parts are placed this far above and below the middle, which covers a detector of 12 rows.


class Solid(NamedTuple):
    """An upright elliptic cylinder, an ellipsoid or a convex prism. Points in the plane are complex numbers x + iy."""

    density: float
    middle: complex
    semi_axes: tuple[float, float] = (0, 0)
    corners: tuple[complex, ...] = ()  # Those of a prism, anticlockwise about `middle`.
    heading: complex = 1  # The direction of the solid's own x axis.
    z: float = 0.0
    half_height: float = np.inf
    is_ellipsoid: bool = False

    @property
    def reach(self):
        """The distance from `middle` within which the solid lies, in the plane."""
        return max(map(abs, self.corners or self.semi_axes))

    def sides(self):
        """Return each side of a prism as one of its corners and the vector to the next."""
        return [(one, other - one) for one, other in pairwise((*self.corners, self.corners[0]))]

    def on_unit_circle(self, vectors):
        """Return vectors in the solid's own axes, scaled so that its ellipse becomes the unit circle."""
        return vectors.real / self.semi_axes[0], vectors.imag / self.semi_axes[1]


def cylinder(density, a, b=None, at=0, **placing):
    return Solid(density, at, (a, b or a), **placing)


def ellipsoid(density, a, b=None, c=None, at=0, **placing):
    return Solid(density, at, (a, b or a), half_height=c or a, is_ellipsoid=True, **placing)


def prism(density, corners, **placing):
    middle = np.mean(corners)
    return Solid(density, middle, corners=tuple(np.subtract(corners, middle)), **placing)


def block(density, a, b, at=0, **placing):
    return prism(density, at + np.array([a + b * 1j, -a + b * 1j, -a - b * 1j, a - b * 1j]), **placing)


def around(count):
    """Return `count` points that are evenly spaced on the unit circle."""
    return np.exp(2j * np.pi * np.arange(count) / count)


def any_heading(rng):
    return np.exp(2j * np.pi * rng.random())


def splinter(rng, density, radius, at, **placing):
    """Return an irregular prism of five or six sides, whose corners lie on a circle."""
    count = rng.integers(5, 7)
    corners = around(count) * np.exp(1j * rng.uniform(-0.4, 0.4, count)) * any_heading(rng)
    return prism(density, at + radius * corners, **placing)


def packed(rng, radius, largest, smallest, tries):
    """Return (point, z, radius) of spheres that lie in a cylinder and do not touch. The largest are placed first."""
    points, heights, sizes = np.empty(0, complex), np.empty(0), np.empty(0)
    for size in smallest * (largest / smallest) ** (np.linspace(1, 0, tries) ** 2):
        point, z = (radius - size) * np.sqrt(rng.random()) * any_heading(rng), rng.uniform(-HALF_HEIGHT, HALF_HEIGHT)
        if (np.hypot(abs(points - point), heights - z) > sizes + size).all():
            points, heights, sizes = np.append(points, point), np.append(heights, z), np.append(sizes, size)
    return list(zip(points, heights, sizes, strict=True))


def gear(rng, radius):
    """A spur gear with a bore and lightening holes."""
    teeth = rng.integers(9, 17)
    tooth = np.array([0.8, 1, 1, 0.8]) * radius * np.exp(2j * np.pi / teeth * np.array([0.15, 0.36, 0.64, 0.85]))
    root = 0.8 * radius * around(teeth)
    tooth[[0, 3]] = root[0] + np.array([0.15, 0.85]) * (root[1] - root[0])
    holes = [cylinder(-1, 0.11 * radius, at=0.5 * radius * way) for way in around(rng.integers(3, 7))]
    bore = cylinder(-1, radius * rng.uniform(0.12, 0.28))
    return [prism(1, root), bore, *holes, *(prism(1, tooth * way) for way in around(teeth))]


def foam(rng, radius):
    """A plug of closed-cell foam."""
    cells = packed(rng, radius, radius * rng.uniform(0.2, 0.3), radius * 0.08, 1200)
    return [cylinder(1, radius), *(ellipsoid(-1, size, at=at, z=z) for at, z, size in cells)]


def coins(rng, radius):
    """An untidy stack of coins, some of which are of two metals."""
    thickness, solids = rng.uniform(2, 4), []
    for z in thickness * np.arange(-4, 5):
        size = radius * rng.uniform(0.75, 0.95)
        placing = {"at": (radius - size) * rng.random() * any_heading(rng), "z": z, "half_height": 0.45 * thickness}
        solids.append(cylinder(rng.uniform(0.8, 1.2), size, **placing))
        if rng.random() < 0.5:
            solids.append(cylinder(0.2, 0.7 * size, **placing))
    return solids


def coaxial_cable(rng, radius):
    """A core of seven strands, a dielectric, a screen of wires and a jacket."""
    copper, strand, wires = rng.uniform(5, 12), 0.08 * radius, rng.integers(20, 36)
    core = [cylinder(copper, strand, at=at) for at in (0, *2 * strand * around(6))]
    screen = [cylinder(copper, 0.05 * radius, at=0.72 * radius * way) for way in around(wires)]
    plastic = [cylinder(1.4, radius), cylinder(-1.4, 0.78 * radius), cylinder(0.8, 0.66 * radius)]
    return [*plastic, *core, *screen]


def capsule(rng, radius):
    """An upright capsule, filled to some level with powder and coarser granules."""
    inner, level = radius * rng.uniform(0.88, 0.95), rng.uniform(1, HALF_HEIGHT)
    powder = cylinder(0.5, inner, z=level - 50, half_height=50)
    granules = packed(rng, inner, 0.1 * radius, 0.04 * radius, 150)
    grains = [ellipsoid(rng.uniform(0.3, 1.2), size, at=at, z=z) for at, z, size in granules if z < level]
    return [cylinder(1, radius), cylinder(-1, inner), powder, *grains]


def wood(rng, radius):
    """An oval branch with bark, whose growth rings surround a pith that is off its middle."""
    oval, pith = rng.uniform(0.8, 1), 0.25 * radius * rng.random() * any_heading(rng)

    def out_to(share, density):
        return cylinder(density, share * radius, share * radius * oval, at=(1 - share) * pith)

    years = np.cumsum(rng.uniform(0.6, 1.4, rng.integers(5, 10)))
    solids = [out_to(1, 0.7), out_to(0.93, 0.3), out_to(0.04, -0.7)]
    for begun, ended in pairwise((0.04, *(0.04 + 0.86 * years / years[-1]))):
        solids += [out_to(ended, 0.7), out_to(ended - 0.35 * (ended - begun), -0.7)]
    return solids


def tooth(rng, radius):
    """A crown of enamel and dentine, with a pulp chamber, two canals and a filling."""
    oval, z = rng.uniform(0.7, 0.9), radius * rng.uniform(-0.3, 0.3)
    layers = [
        ellipsoid(density, share * radius, share * radius * oval, 1.4 * share * radius, z=z)
        for density, share in ((2.8, 1), (-1, 0.84), (-1.5, 0.22))
    ]
    canals = [ellipsoid(-1.5, 0.06 * radius, c=0.7 * radius, at=side * 0.35 * radius, z=z) for side in (-1, 1)]
    filling = ellipsoid(rng.uniform(1, 6), 0.2 * radius, 0.12 * radius, at=0.42j * radius * oval)
    return [*layers, *canals, filling]


def seed(rng, radius):
    """A bean: a coat, two cotyledons with air between them, and an embryo."""
    width, height = radius * rng.uniform(0.55, 0.8), radius * rng.uniform(0.6, 1.2)
    coat = [ellipsoid(1.3, radius, width, height), ellipsoid(-1.3, 0.92 * radius, 0.9 * width, 0.9 * height)]
    halves = [ellipsoid(1, 0.7 * radius, 0.4 * width, 0.7 * height, at=side * 0.42j * width) for side in (-1, 1)]
    return [*coat, *halves, ellipsoid(0.9, 0.14 * radius, 0.12 * width, at=0.74 * radius)]


def spring(rng, radius):
    """An upright coil spring of square wire, made of 32 straight pieces in each turn."""
    wire, way = radius * rng.uniform(0.1, 0.2), around(32)
    piece = np.array([radius - wire, radius, radius * way[1], (radius - wire) * way[1]])
    rise = wire * rng.uniform(1.6, 3) / 32
    last = int((HALF_HEIGHT + wire) / rise)
    return [prism(1, piece * way[k % 32], z=k * rise, half_height=wire / 2) for k in range(-last, last + 1)]


def honeycomb(rng, radius):
    """A piece of a honeycomb core, in which the glued walls are twice as thick as the others."""
    side = radius / rng.uniform(3.5, 6)
    half_wall, steps = side * rng.uniform(0.05, 0.09), np.sqrt(3) * side * around(6)[:3]
    return [
        block(1, half_wall * (2 if k == 0 else 1), side / 2 - half_wall / 2, at=at, heading=step / abs(step))
        for i, j in np.ndindex(11, 11)
        for k, step in enumerate(steps)
        if abs(at := (i - 5) * steps[0] + (j - 5) * steps[1] + step / 2) < radius - side / 2
    ]


def laminate(rng, radius):
    """A coupon of alternating plies, with flat voids in some of them."""
    plies, length, half = rng.integers(5, 12), 0.85 * radius, radius * rng.uniform(0.25, 0.5)
    contrast, solids = rng.uniform(0.15, 0.8), [block(1, length, half)]
    for k, y in enumerate(half * ((2 * np.arange(plies) + 1) / plies - 1)):
        if k % 2:
            solids.append(block(contrast, length, half / plies, at=1j * y))
        elif rng.random() < 0.6:
            at = length * rng.uniform(-0.6, 0.6) + 1j * y
            solids.append(ellipsoid(-1, 0.3 * length, 0.6 * half / plies, 0.3 * length, at=at, z=rng.uniform(-3, 3)))
    return solids


def concrete(rng, radius):
    """A drilled core of cement, with crushed aggregate and air voids."""
    solids = [cylinder(1, radius)]
    for at, z, size in packed(rng, radius, 0.3 * radius, 0.05 * radius, 160):
        if size < 0.08 * radius and rng.random() < 0.3:
            solids.append(ellipsoid(-1, size, at=at, z=z))
        else:
            solids.append(splinter(rng, rng.uniform(0.15, 0.6), size, at, z=z, half_height=0.7 * size))
    return solids


def capillary(rng, radius):
    """A glass capillary that holds a liquid with a bubble."""
    outer = radius * rng.uniform(0.35, 0.8)
    bore = outer * rng.uniform(0.6, 0.9)
    size = bore * rng.uniform(0.2, 0.5)
    bubble = ellipsoid(-0.3, size, at=bore - size, z=rng.uniform(-6, 6))
    return [cylinder(1, outer), cylinder(-0.7, bore), bubble]


def chip_package(rng, radius):
    """A moulded package on its edge, with a die on a copper pad and a grid of solder balls."""
    length, half, count = 0.93 * radius, 0.16 * radius, rng.integers(5, 9)
    step, solder = 2 * length / count, rng.uniform(6, 14)
    balls = [
        ellipsoid(solder, 0.27 * step, at=(i + 0.5) * step - length - 1j * (half + 0.27 * step), z=j * step)
        for i in range(count)
        for j in range(-2, 3)
    ]
    die = block(0.5, 0.5 * length, 0.25 * half, at=0.15j * half, half_height=0.5 * length)
    return [block(1, length, half), die, block(4, 0.65 * length, 0.15 * half, at=-0.25j * half), *balls]


def bone(rng, radius):
    """A long bone in a remnant of soft tissue: an uneven cortex around marrow and trabeculae."""
    cavity, at = radius * rng.uniform(0.45, 0.55), 0.06 * radius * any_heading(rng)
    struts = [
        ellipsoid(1.8, size, 0.3 * size, 2 * size, at=at + point, z=z, heading=any_heading(rng))
        for point, z, size in packed(rng, cavity, 0.16 * radius, 0.08 * radius, 120)
    ]
    cortex = [cylinder(2.2, 0.82 * radius, 0.68 * radius), cylinder(-2.3, 1.1 * cavity, cavity, at=at)]
    return [cylinder(1, radius, 0.85 * radius), *cortex, *struts]


def two_samples(rng, radius):
    """A drilled rod and a splinter of another material, with air between them and on the axis."""
    one, other = radius * rng.uniform(0.2, 0.42, 2)
    rod = [cylinder(1, one, at=radius - one), cylinder(-1, 0.25 * one, at=radius - 0.7 * one)]
    return [*rod, splinter(rng, rng.uniform(0.3, 3), other, (other - radius) * np.exp(1j * rng.uniform(-0.7, 0.7)))]


def wedge(rng, radius):
    """A plain wedge of one material."""
    back = np.exp(1j * np.radians(rng.uniform(12, 45)))
    return [prism(1, radius * np.array([-1, 1 / back, back]))]


def on_a_pin(rng, radius):
    """A chip of mineral with an inclusion, glued to the side of a steel pin that ends within the view."""
    size, pin = radius * rng.uniform(0.4, 0.6), radius * rng.uniform(0.08, 0.16)
    holder = cylinder(rng.uniform(4, 10), pin, at=-size - pin, z=rng.uniform(0.5, 4) - 50, half_height=50)
    glue = ellipsoid(0.3, 2 * pin, 1.6 * pin, at=-size)
    inclusion = ellipsoid(1.5, 0.2 * size, at=0.3 * size * any_heading(rng))
    return [splinter(rng, 1, size, 0, z=size - 3, half_height=size), inclusion, holder, glue]


def wide_brick(rng, radius):
    """A perforated brick that is wider than the detector."""
    size = radius * rng.uniform(0.12, 0.24)
    holes = [cylinder(-1, size, at=radius * (0.64 * (i - 2) + 0.6j * (j - 1))) for i, j in np.ndindex(5, 3)]
    return [block(1, 1.7 * radius, radius), *holes]


KINDS = (
    *(gear, foam, coins, coaxial_cable, capsule, wood, tooth, seed, spring, honeycomb, laminate, concrete),
    *(capillary, chip_package, bone, two_samples, wedge, on_a_pin, wide_brick),
)


def mounted(kind, rng, field):
    """Return the solids of an object, turned at random and more or less centred in a circle of radius `field`."""
    radius, turn = field * rng.uniform(0.6, 0.92), any_heading(rng)
    shift = (field - radius) * rng.choice([0, 0.15, 0.9]) * rng.random() * any_heading(rng)
    return [one._replace(middle=one.middle * turn + shift, heading=one.heading * turn) for one in kind(rng, radius)]


def extruded(solids):
    """Return the object that has at every height the section of these solids at z = 0."""
    tall = []
    for one in (one for one in solids if abs(one.z) < one.half_height):
        share = np.sqrt(1 - (one.z / one.half_height) ** 2) if one.is_ellipsoid else 1
        semi_axes = (share * one.semi_axes[0], share * one.semi_axes[1])
        tall.append(one._replace(semi_axes=semi_axes, half_height=np.inf, is_ellipsoid=False))
    return tall


def _samples(count, each):
    """Return `each` evenly spaced positions in each of `count` pixels, measured from the middle of them all."""
    return (np.arange(count * each) + 0.5) / each - count / 2


def _in_quadric(square, linear, constant):
    """Return the interval of t in which `square t² + 2 linear t + constant` is under 1. It may have no length."""
    half = np.sqrt(np.maximum(linear**2 - square * (constant - 1), 0))
    return (-linear - half) / square, (-linear + half) / square


def _in_solid(solid, start, way, height, climb):
    """Return the length of the interval of t in which `start + t way`, at z = `height + t climb`, is in the solid."""
    start, way, height = (start - solid.middle) / solid.heading, way / solid.heading, height - solid.z
    if solid.corners:
        enter, leave = -np.inf, np.inf
        for corner, side in solid.sides():
            rate = (way / side).imag
            crossing = ((corner - start) / side).imag / np.where(rate == 0, 1e-30, rate)
            enter = np.maximum(enter, np.where(rate >= 0, crossing, -np.inf))
            leave = np.minimum(leave, np.where(rate >= 0, np.inf, crossing))
    else:
        (x, y), (dx, dy) = solid.on_unit_circle(start), solid.on_unit_circle(way)
        z, dz = (height / solid.half_height, climb / solid.half_height) if solid.is_ellipsoid else (0, 0)
        enter, leave = _in_quadric(dx * dx + dy * dy + dz * dz, x * dx + y * dy + z * dz, x * x + y * y + z * z)
    if solid.half_height < np.inf and not solid.is_ellipsoid:
        ends = [(end * solid.half_height - height) / np.where(climb == 0, 1e-30, climb) for end in (-1, 1)]
        enter, leave = np.maximum(enter, np.minimum(*ends)), np.minimum(leave, np.maximum(*ends))
    return np.maximum(leave - enter, 0)


def line_integrals(solids, degrees, rows, columns, center, source=None, is_cone=False):
    """Return `[view, row, col]`, each the mean of four exact line integrals, for detector pixels of 1 at the axis.

    `source` is the distance from the source to the axis, or None for a parallel beam.
    """
    up, along = (2, 2) if rows > 1 else (1, 4)
    u, v = _samples(columns, along) + (columns - 1) / 2 - center, _samples(rows, up)
    spread = 1 / source if source else 0
    climb = v * spread * is_cone
    facing, views = np.exp(1j * np.radians(degrees))[:, None], np.arange(len(degrees))[:, None]
    tall, sums = np.zeros((len(degrees), len(u), 1)), np.zeros((len(degrees), len(u), len(v)))
    for solid in solids:
        # Only the rays that come near the solid are traced: a run of rows, and in each view a run of columns.
        farthest = abs(solid.middle) + solid.reach
        near = np.flatnonzero(abs(v - solid.z) <= solid.half_height + abs(climb) * farthest)
        if not len(near):
            continue
        seen = solid.middle / facing
        edges = seen.real + np.array([-1, 1]) * solid.reach
        if source:
            seen += 1j * source
            edges = source * np.tan(np.pi / 2 - np.angle(seen) + np.array([-1, 1]) * np.arcsin(solid.reach / abs(seen)))
        first, last = np.searchsorted(u, edges).T
        width = (last - first).max()
        cols = np.minimum(first, len(u) - width)[:, None] + np.arange(width)
        start, way = (u[cols] * facing)[..., None], ((1j + u[cols] * spread) * facing)[..., None]
        if solid.half_height == np.inf:
            tall[views, cols] += solid.density * _in_solid(solid, start, way, 0, 0)
        else:
            run = slice(near[0], near[-1] + 1)
            sums[views, cols, run] += solid.density * _in_solid(solid, start, way, v[run], climb[run])
    sums = (sums + tall) * np.sqrt(1 + (u[:, None] * spread) ** 2 + climb**2)
    return sums.reshape(len(degrees), columns, along, rows, up).mean(axis=(2, 4)).transpose(0, 2, 1)


def along_rays(solids, start, height, way, climb):
    """Return the exact integral along each ray, which passes `start` at `height` and runs along `way` and `climb`."""
    shape = np.broadcast_shapes(*map(np.shape, (start, height, way, climb)))
    start, height, way, climb = (np.broadcast_to(part, shape).ravel() for part in (start, height, way, climb))
    sums, heading = np.zeros(len(start)), way / abs(way)
    passing, normal = (start / heading).imag, (heading.real, heading.imag)
    for solid in solids:
        near = np.flatnonzero(
            abs(solid.middle.imag * normal[0] - solid.middle.real * normal[1] - passing) < solid.reach
        )
        sums[near] += solid.density * _in_solid(solid, start[near], way[near], height[near], climb[near])
    return (sums * np.hypot(abs(way), climb)).reshape(shape)


def true_slices(solids, rows, size):
    """Return the mean density of each voxel, `[slice, row, col]`, from 4 x 4 points at each height that rays have."""
    up = 2 if rows > 1 else 1
    across, heights = _samples(size, 4), _samples(rows, up)
    fine = np.zeros((len(heights), len(across), len(across)), np.float32)
    for solid in solids:
        cols, lines = (
            slice(*np.searchsorted(across, (middle - solid.reach, middle + solid.reach)))
            for middle in (solid.middle.real, -solid.middle.imag)
        )
        points = (across[cols] - 1j * across[lines, None] - solid.middle) / solid.heading
        if solid.corners:
            inside = np.all([((points - corner) / side).imag >= 0 for corner, side in solid.sides()], axis=0)
            radial = np.where(inside, 0, np.inf)
        else:
            x, y = solid.on_unit_circle(points)
            radial = x * x + y * y
        for layer, z in zip(fine, (heights - solid.z) / solid.half_height, strict=True):
            if abs(z) < 1:
                layer[lines, cols] += np.float32(solid.density) * (radial <= 1 - z * z * solid.is_ellipsoid)
    return fine.reshape(rows, up, size, 4, size, 4).mean(axis=(1, 3, 5))
