"""What is known of a scan while its steps are being chosen, one after another."""

from dataclasses import dataclass, replace

import numpy as np

from ctrecon.io.recording import Recording
from ctrecon.prepare.estimate.samples import usable_sinograms
from ctrecon.prepare.exposures import Exposures
from ctrecon.prepare.pipeline import Pipeline
from ctrecon.prepare.remarks import Remarks
from ctrecon.prepare.step import Block, Domain, Step, ViewStep
from geometry.binning import Binning
from geometry.trajectories import Geometry


@dataclass(kw_only=True)
class Survey:
    """`pipeline` holds the steps chosen so far, `domain` is what they give, and `beam` is that of binned cells.

    `sample` is some views of some rows of the whole detector, unbinned, so that no choice depends on `--slices`.
    It has been through the steps so far that need no other rows or views.
    """

    recording: Recording
    exposures: Exposures
    beam: Geometry
    rows: range  # those of the file that are wanted
    binning: Binning
    pipeline: Pipeline
    domain: Domain
    sample: Block
    remarks: Remarks
    is_intensity: bool
    air_is_known: bool
    center_is_known: bool

    def add(self, step: Step) -> None:
        self.pipeline, self.domain = self.pipeline.then(step), step.gives or self.domain
        if isinstance(step, ViewStep) and not step.halo and step.binning == Binning():
            self.sample = replace(self.sample, values=step.apply(self.sample, self.sample.rows))

    @property
    def wanted_rows(self) -> range:
        """As the pipeline numbers them once it bins."""
        first = self.rows.start // self.binning.rows
        return range(first, first + len(self.rows) // self.binning.rows)

    def sample_sinograms(self) -> np.ndarray:
        """`[row, view, col]` of the sample's rows that hold a usable ray."""
        return usable_sinograms(self.sample.values)
