"""The peers' best picture distance on each case, tuned with the truth in hand. Results are cached."""

import json
import sys

import numpy as np
from measuring import distance
from peers import Astra, svmbir_picture
from quality_cases import CACHE, CASES, SIZE, load_case


def _tune(case):
    sinogram, beam, truth = load_case(case)
    scores = {}
    for relaxation in (0.1, 1):
        sart = Astra("SART", sinogram, beam, SIZE, MinConstraint=0, ProjectionOrder="random", Relaxation=relaxation)
        sart.run(beam.views)
        for sweeps in range(2, 21):
            scores[f"ASTRA SART, relaxation {relaxation}, {sweeps} sweeps"] = distance(sart.run(beam.views), truth)
    for p in (1.0, 1.2):
        for sharpness in np.arange(-1.5, 3.6, 0.5):
            picture = svmbir_picture(sinogram, beam, SIZE, 1, p=p, sharpness=float(sharpness))
            scores[f"svmbir, p {p}, sharpness {sharpness}"] = distance(picture, truth)
    return scores


def best_peer(case):
    """(r, the peer and settings that reach it)."""
    path = CACHE / f"peers-{case.replace('/', '-')}.json"
    if not path.exists():
        scores = _tune(case)
        path.write_text(json.dumps(scores))
    return min((r, name) for name, r in json.loads(path.read_text()).items())


if __name__ == "__main__":
    for case in sys.argv[1:] or CASES:
        print(case, *best_peer(case), flush=True)
