"""A pipeline of your own on arrays, step by step, in the manner of TomoPy."""

import numpy as np

import ctrecon

# In place of a beamline's file: counts [view, row, col] with flats and darks, an axis off the middle, and faults.
phantom, angles = ctrecon.load_phantom("rock"), np.arange(180.0)
beam = ctrecon.ParallelBeam(angles_deg=angles, cells=128, pitch=2 / 128, center=66.2)
faulty = ctrecon.simulate(phantom, beam, rows=4, photons=1e4, faults="zingers,rings=0.02")
counts, flats, darks = 100 + 1e4 * np.exp(-faulty), np.full((5, 4, 128), 10100), np.full((5, 4, 128), 100)

data = ctrecon.normalize(counts, flats, darks)  # This includes the negative logarithm.
data = ctrecon.remove_zingers(data, angles)
data = ctrecon.remove_rings(data, angles)
center = ctrecon.find_center(data, angles)
found = ctrecon.ParallelBeam(angles_deg=angles, cells=128, pitch=2 / 128, center=center)
result = ctrecon.reconstruct(data, found, method="fbp-tv", mask=0.95, detection=True)

truth = phantom.digitize(128, depth=4)
print(f"centre {center:.2f}, r = {ctrecon.evaluate(result.image, truth).nmad:.3f}")
print(f"Pores keep half their contrast from a radius of {result.detection['pore_radius']} voxels.")

# `load` takes the same arrays, and chooses and proves the corrections itself.
scan = ctrecon.load(counts, flat=flats, dark=darks, angles=angles, pitch=2 / 128)
print(ctrecon.describe(ctrecon.reconstruct(scan, method="fbp-tv")))
