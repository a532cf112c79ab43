"""Times the feasibility solvers beside HiGHS, and prints Markdown tables in the form of docs/experiments.md.

It takes under ten minutes, so it plans only the first two objectives at the paper's size.
`ctrecon reproduce imrt` plans all eight.
"""

import sys

from ctrecon.experiments import blobs, imrt
from ctrecon.experiments.capped import caps_for
from ctrecon.experiments.findings import Table
from ctrecon.feasibility.pencil_beams import pencil_beam_case


def _progress(_: float, note: str) -> None:
    print(note, file=sys.stderr)


def _show(table: Table) -> None:
    print(table.markdown(), end="\n\n", flush=True)


def main() -> None:
    _show(blobs.speed_table(quick=False))
    _show(imrt.ladder_table(imrt.SCALES[:3], imrt.TASKS, caps_for(quick=False), _progress)[0])
    _show(imrt.task_table(*pencil_beam_case(), imrt.TASKS[:3], _progress)[0])


if __name__ == "__main__":
    main()
