"""The kernels give on an emulated 64-bit ARM processor what they give on this one."""

import json

import numpy as np
import pytest

STACK = "--size 40 --rows 6 --views 48"
CONE = "--size 24 --views 40 --beam cone --source-origin 6 --source-detector 12"


@pytest.mark.parametrize(
    ("scan", "method"), [(STACK, "art-tv"), (STACK, "fbp-tv"), (CONE, "fbp"), (CONE, "fbp-tv"), (CONE, "art-tv")]
)
def test_arm_agrees_with_this_machine(native, arm, scan, method):
    assert native(f"simulate shepp-logan-3d {scan} --photons 1e4 -o scan.h5").returncode == 0
    facts = []
    for name, platform in (("native", native), ("arm", arm)):
        done = platform(f"reconstruct scan.h5 --method {method} -o {name}.npy --json")
        assert done.returncode == 0, done.stderr
        facts.append(json.loads(done.stdout))
    right, found = np.load("native.npy"), np.load("arm.npy")
    difference = np.abs(found - right).sum() / np.abs(right).sum()
    print(f"{method}: the volumes differ by r = {difference:.1e}")
    assert difference < 1e-3 and all(facts[0][key] == facts[1][key] for key in ("cycles", "fit", "warnings"))
