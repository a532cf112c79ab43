"""The detection limits that a run states, beside those of real pores in the phantom, and the bias of measurements.

The phantoms' own pores are integrated by `ctrecon.simulate`, which shares no code with the test objects.
"""

import functools

import numpy as np
from measuring import table
from scipy.ndimage import gaussian_filter

import ctrecon

SIZE, ROWS, PEAK = 160, 24, 1.5
DOSES = (20000, 2000, 300)
RADII = (0.55, 0.75, 1.0, 1.35, 1.8, 2.4, 3.2)
METHODS = {"art-tv": {"method": "art-tv", "slice_coupling": "on"}, "fbp-tv": {"method": "fbp-tv"}}
BEAMS = {
    "stack": ctrecon.ParallelBeam(angles_deg=np.arange(240) * 0.75, cells=SIZE),
    "cone": ctrecon.ConeBeam(
        angles_deg=np.arange(240) * 1.5, cells=SIZE, rows=ROWS + 8, pitch=2, source_origin=400, source_detector=800
    ),
}
LEVEL = PEAK / SIZE


def _pores():
    """Return (x, y, z, radius) of pores in two layers, which leave the middle slices free for the test objects."""
    generator, places = np.random.default_rng(5), np.arange(-60, 61, 12)
    grid = [(x, y, z) for x in places for y in places for z in (-7, 7) if np.hypot(x, y) < 63]
    return np.c_[
        grid + generator.uniform(-0.5, 0.5, (len(grid), 3)), generator.permutation(np.resize(RADII, len(grid)))
    ]


@functools.cache
def _exact(kind):
    shapes = [ctrecon.Shape(kind="ellipse", u=72, v=70, w=40, density=LEVEL)]
    shapes += [ctrecon.Shape(kind="ellipsoid", x=x, y=y, z=z, u=r, v=r, w=r, density=-LEVEL) for x, y, z, r in _pores()]
    phantom, beam = ctrecon.Phantom(shapes=shapes, width=SIZE, size=SIZE), BEAMS[kind]
    return ctrecon.simulate(phantom, beam, rows=getattr(beam, "rows", ROWS), rays_per_cell=4)


def _scan(kind, photons, blur=0.0):
    counts = np.random.default_rng(photons).poisson(photons * np.exp(-_exact(kind))).astype(float)
    return np.log(photons / np.maximum(gaussian_filter(counts, (0, blur, blur)), 0.5)), BEAMS[kind]


def _true_limit(volume):
    """Return the radius at which the phantom's own pores keep half their contrast in their middle voxel."""
    x, y, z, radii = _pores().T
    voxels = np.rint([z + (len(volume) - 1) / 2, (SIZE - 1) / 2 - y, x + (SIZE - 1) / 2]).astype(int)
    kept = [np.mean(1 - volume[tuple(voxels)][radii == radius] / LEVEL) for radius in RADII]
    return float(np.exp(np.interp(0.5, np.maximum.accumulate(kept), np.log(RADII))))


def detection_limits():
    """Return the table of the stated pore radius over the true one."""
    rows, ratios = [], []
    for kind, blur in (("stack", 0.0), ("cone", 0.0), ("stack", 0.8)):
        for name, options in METHODS.items():
            rows.append([kind + ", blurred detector" * bool(blur), f"`{name}`"])
            for photons in DOSES:
                result = ctrecon.reconstruct(*_scan(kind, photons, blur), **options, detection=True)
                stated, true = result.detection["pore_radius"], _true_limit(result.image)
                ratios.append(stated / true)
                rows[-1].append(f"{stated:.2f} / {true:.2f} = **{stated / true:.2f}**")
    summary = f"The ratio runs from {min(ratios):.2f} to {max(ratios):.2f}."
    return f"{table(['scan', 'method', *(f'{photons} photons' for photons in DOSES)], rows)}\n\n{summary}"


def measuring_bias():
    """Return the table of what each method gives back of the test objects, in the stack."""
    variants = {"`fbp`": {"method": "fbp"}} | {f"`{name}`": options for name, options in METHODS.items()}
    variants |= {"`fbp-tv --tv 0.3`": {"method": "fbp-tv", "tv": 0.3}}
    rows = []
    for photons in DOSES:
        for name, options in variants.items():
            found = ctrecon.reconstruct(*_scan("stack", photons), **options, detection=True).detection
            volumes = dict(zip(found["pores"]["radius"], found["pores"]["volume"], strict=True))
            figures = [found["pore_radius"], *(volumes[radius] for radius in (1, 2, 4))]
            figures += [found["crack_width"], found["crack_opening"]]
            shares = [f"{100 * found[key]:.2g} %" if found[key] else "none" for key in ("inclusion_contrast", "noise")]
            rows.append([photons, name, *(f"{figure:.2f}" for figure in figures), *shares])
    header = ["photons", "method", "smallest pore", *(f"volume at radius {radius}" for radius in (1, 2, 4))]
    return table([*header, "crack's width", "crack's opening", "faintest inclusion", "noise"], rows)
