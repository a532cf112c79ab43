"""Picture quality with defaults, beside tuned peers and on measured scans."""

import numpy as np
from measuring import distance, table
from quality_cases import OBJECTS, SCANS, SIZE, TEST_DATA, load_case
from quality_peers import best_peers
from scipy.io import loadmat
from skimage.filters import threshold_otsu

import ctrecon


def against_peers():
    rows, ratios, tuned = [], [], best_peers()
    for name in OBJECTS:
        rows.append([name])
        for scan in SCANS:
            sinogram, beam, truth = load_case(f"{name}/{scan}")
            ours = distance(ctrecon.reconstruct(sinogram, beam, size=SIZE).image, truth)
            theirs, peer = tuned[f"{name}/{scan}"]
            ratios.append(ours / theirs)
            rows[-1].append(f"{ours:.4f} / {theirs:.4f}{'ᴬ' if 'ASTRA' in peer else ''} = **{ours / theirs:.2f}**")
    summary = (
        f"The geometric mean of the ratios is {np.exp(np.log(ratios).mean()):.2f}, and the worst is {max(ratios):.2f}."
    )
    return f"{table(['object', *SCANS], rows)}\n\n{summary}"


def methods():
    variants = [{"method": name} for name in ("art-tv", "fbp-tv", "art", "sart", "strings", "sirt", "fbp")]
    rows = []
    for options in [*variants, {"method": "art-tv", "basis": "pixel"}, {"method": "art", "basis": "pixel"}]:
        rows.append([", ".join(options.values())])
        for scan in ("dense", "sparse", "low-dose"):
            sinogram, beam, truth = load_case(f"head/{scan}")
            result = ctrecon.reconstruct(sinogram, beam, size=SIZE, **options)
            rows[-1].append(f"{distance(result.image, truth):.4f} ({result.cycles})")
    return table(["method", "dense", "sparse", "low-dose"], rows)


def _matthews(path, hardening=None, **options):
    image = ctrecon.reconstruct(ctrecon.load(path, size=512, hardening=hardening), **options).image
    stored = loadmat(str(path).replace("_limited.mat", ".mat").replace(".mat", "_recon_fbp_seg.mat"))
    truth = next(array for name, array in stored.items() if not name.startswith("_"))
    return np.corrcoef((image > threshold_otsu(image)).ravel(), truth.ravel())[0, 1]


def helsinki():
    full = TEST_DATA / "data/htc2022-full/htc2022_ta_full.mat"
    corrected = ctrecon.reconstruct(ctrecon.load(full, size=512, hardening="auto"))
    found = next(step["coefficients"] for step in corrected.settings["steps"] if step["step"] == "hardening")
    top = np.percentile(corrected.image[corrected.image > threshold_otsu(corrected.image)], 99).round(4)
    variants = {
        "defaults": {},
        f"`--hardening {','.join(f'{value:.3g}' for value in found)}`": {"hardening": found},
        f"and `--bounds 0:{top:.4f}`": {"hardening": found, "bounds": (0, top)},
    }
    rows = []
    for name, options in variants.items():
        scores = [_matthews(path, **options) for path in sorted(TEST_DATA.glob("data/htc2022-limited/*_limited.mat"))]
        rows.append(
            [name, *(f"{score:.3f}" for score in (_matthews(full, **options), *scores)), f"**{np.mean(scores):.3f}**"]
        )
    return table(["", "360°", *(f"{arc}°" for arc in range(90, 29, -10)), "mean of short arcs"], rows)
