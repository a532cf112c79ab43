"""The tables of `ctrecon reproduce`, on one core."""

from functools import partial
from pathlib import Path

from measuring import command


def _tables(name):
    command(f"reproduce {name} -o paper", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    text = Path(f"paper/{name}.md").read_text("utf-8")
    return text[text.index("### ") :].strip()


two_set, blobs, imrt, ct = (partial(_tables, name) for name in ("two-set", "blobs", "imrt", "ct"))
