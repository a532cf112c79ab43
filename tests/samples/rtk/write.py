"""Writes these samples with RTK itself: `python write.py`, with itk-rtk installed."""

import itk
import numpy as np
from itk import RTK

Image = itk.Image[itk.F, 3]
BALLS = [((0, 0, 0), 6, 0.02), ((3, 1.5, -2), 2, 0.05)]  # in RTK's frame
# sid, sdd, gantry, projection offset x and y, out of plane, in plane, source offset x and y
SCANS = {
    "circle": lambda k: (40, 70, 30.0 * k, 1.5, -1, 0, 3, 0, 0),
    "wobble": lambda k: (40 + k % 2, 70, 30.0 * k, k % 3, -1, 5, 3, 0.5, -1),
    "parallel": lambda k: (40, 0, 15.0 * k, 1.5, 0, 0, 0, 0, 0),
}

for name, view in SCANS.items():
    geometry = RTK.ThreeDCircularProjectionGeometry.New()
    for k in range(12):
        geometry.AddProjection(*view(k))
    views = itk.image_from_array(np.zeros((12, 12, 16), np.float32))
    views.SetSpacing([1.5, 2, 1])
    views.SetOrigin([-12, -10, 0])
    for center, radius, density in BALLS:
        ball = RTK.RayEllipsoidIntersectionImageFilter[Image, Image].New()
        ball.SetInput(views)
        ball.SetGeometry(geometry)
        ball.SetCenter(center)
        ball.SetAxis([radius] * 3)
        ball.SetDensity(density)
        ball.Update()
        views = ball.GetOutput()
    itk.imwrite(views, f"{name}.{'mhd' if name == 'parallel' else 'mha'}", compression=name == "wobble")
    RTK.write_geometry(geometry, f"{name}.xml")
