"""Detector cells taken together. Only here are places converted between a file's cells and binned ones."""

from dataclasses import replace
from typing import NamedTuple

from geometry.trajectories import ConeBeam, Geometry, VectorBeam


def _binned_place(place: float, factor: int) -> float:
    return place if factor == 1 else (place + 0.5) / factor - 0.5


class Binning(NamedTuple):
    """How many of the file's rows and columns make one cell. Those left over at the far ends are dropped."""

    rows: int = 1
    cols: int = 1

    def file_column(self, column: float) -> float:
        """
        >>> Binning(2, 2).file_column(0)
        0.5
        """
        return (column + 0.5) * self.cols - 0.5

    def file_row(self, row: float) -> float:
        return (row + 0.5) * self.rows - 0.5

    def binned_column(self, column: float) -> float:
        return _binned_place(column, self.cols)

    def binned_row(self, row: float) -> float:
        return _binned_place(row, self.rows)

    def of(self, beam: Geometry) -> Geometry:
        """The beam that the binned cells measure."""
        cells = beam.cells // self.cols
        if isinstance(beam, VectorBeam):
            vectors = beam.vectors.copy()
            middle, to_next_col, to_next_row = vectors[:, 3:6], vectors[:, 6:9], vectors[:, 9:]
            for step, count, factor in ((to_next_row, beam.rows, self.rows), (to_next_col, beam.cells, self.cols)):
                middle -= count % factor / 2 * step
                step *= factor
            return replace(beam, vectors=vectors, rows=beam.rows // self.rows, cells=cells)
        if isinstance(beam, ConeBeam):
            center_row = self.binned_row(beam.center_row)
            beam = replace(
                beam, rows=beam.rows // self.rows, row_pitch=beam.row_pitch * self.rows, center_row=center_row
            )
        return replace(beam, cells=cells, pitch=beam.pitch * self.cols, center=self.binned_column(beam.center))
