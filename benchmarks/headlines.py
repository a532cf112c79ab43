"""The README's figures, taken from the tables of docs/benchmarks.md."""

import re
from pathlib import Path

PAGE = Path(__file__).resolve().parents[1] / "docs/benchmarks.md"


def _block(name):
    return re.search(rf"<!-- {name} -->\n(.*?)<!-- end -->", PAGE.read_text("utf-8"), re.DOTALL)[1].replace("**", "")


def _rows(name):
    """Each as a dict by the headings, and with its first cell under "name"."""
    header, _, *rows = (
        [cell.strip() for cell in line.split("|")[1:-1]] for line in re.findall(r"^\|.*", _block(name), re.M)
    )
    return [dict(zip(header, row, strict=True)) | {"name": row[0]} for row in rows]


def _last(name, label):
    return [row for row in _rows(name) if row["name"].startswith(label)][-1]


def _means(name):
    return "{} on average, and {} at worst".format(
        *re.search(r"is ([\d.]+), and the worst is (\d+\.\d+)", _block(name)).groups()
    )


def _run(row):
    seconds = float(row["s"])
    return (
        f"{f'{seconds:.0f} s' if seconds < 120 else f'{seconds / 60:.1f} minutes'} in {float(row['MB']) / 1000:.1f} GB"
    )


def headlines():
    tall, plain = _last("beamline", "defaults"), _last("beamline", "`--method fbp`")
    faults = _rows("faults")
    worst, unrepaired = (max(float(row[key]) for row in faults) for key in ("defaults", "unrepaired"))
    figures = {
        f"a beamline scan: {tall['slices']} slices of 2048² from 1800 views": (
            f"{_run(tall)}, with an error of {tall['r']}. Plain FBP: {_run(plain)}, and {plain['r']}"
        ),
        "a preview of three such slices": f"{_last('preview', 'three')['s']} s",
        "a cone beam: 512³ from 720 views": _run(_last("lab_cone", "512³, defaults")),
        "a cone beam: 1024³ from 1440 views": _run(_last("large_cone", "1024³")),
        "the walnut above": _run(_last("lab_cone", "the walnut")),
        "error of single slices, over that of svmbir or ASTRA tuned with the truth in hand": _means("against_peers"),
        "error of volumes, over that of svmbir so tuned": _means("stacks_against_svmbir"),
        "error with spots, lost views, a drifting beam, rings or a leaning axis, over that without": (
            f"up to {worst:.2f}; unrepaired, up to {unrepaired:.0f}"
        ),
    }
    return "\n".join(
        ["| measure | result |", "| --- | --- |", *(f"| {key} | {text} |" for key, text in figures.items())]
    )
