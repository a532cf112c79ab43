"""Tell an object of a few uniform materials from one whose attenuation varies from place to place."""

import numpy as np

_AIR_BELOW, _RIM = 0.2, 2  # Air is below this share of the object's high values, and its edge is so many pixels wide.
_THIN_BELOW = 0.4  # An object with less of its area away from any edge is made of walls or wires.
_TOLERANCE, _BINS_IN_TOLERANCE = 0.06, 6  # A uniform material stays within this share of its own level.
_FEWEST_PIXELS = 2000  # The histogram of a smaller interior is too uncertain.
_MATERIALS = 4  # So many peaks of the histogram are looked for.


def uniform_share(image: np.ndarray) -> float:
    """Return the share of the object's interior that stands out of its histogram in narrow peaks.

    `image` is a denoised slice. An object that is too thin or small to have much interior counts as uniform.
    """
    from scipy.ndimage import binary_erosion, gaussian_filter, uniform_filter1d

    smooth = gaussian_filter(image, 1.0)
    is_object = smooth > _AIR_BELOW * np.percentile(smooth[smooth >= smooth.mean()], 90)
    values = image[binary_erosion(is_object, iterations=_RIM) & (image > 0)]
    if len(values) <= max(_THIN_BELOW * is_object.sum(), _FEWEST_PIXELS):
        return 1.0
    width = 2 * _BINS_IN_TOLERANCE + 1
    bins = np.rint(np.log(values / values.min()) * (_BINS_IN_TOLERANCE / _TOLERANCE)).astype(int)
    counts = np.bincount(bins + width, minlength=bins.max() + 2 * width) / len(values)
    inside, around = (uniform_filter1d(counts, size, mode="constant") * size for size in (width, 2 * width + 1))
    excess, share = 2 * inside - around, 0.0
    for _ in range(_MATERIALS):
        peak = int(excess.argmax())
        share += max(float(excess[peak]), 0)
        excess[max(peak - width, 0) : peak + width + 1] = 0
    return share
