"""The result of `reconstruct`."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ctrecon.io.cards import card
from ctrecon.io.encoding import Window
from ctrecon.io.provenance import seen_from
from ctrecon.io.result_record import check_sidecar, write_sidecar
from ctrecon.io.stored_image import StoredImage
from ctrecon.io.writers.table import check_image_output, encoding_for, write_image
from ctrecon.messages import WithMessages
from ctrecon.options.python import errors_in_keywords
from ctrecon.prepare.findings import Findings


@dataclass(frozen=True, kw_only=True, eq=False)
class Result(WithMessages):
    """A reconstructed slice or volume, with the record of how it was made.

    `history` has a dict for each cycle. `settings` holds what was given and what was chosen. `fit` says whether the
    image explains the data, and is "good", "poor" or "unknown".
    """

    shape: tuple[int, ...]
    pixel_size: float
    stop_reason: str
    seconds: float
    fit: str
    history: list[dict[str, Any]] = field(repr=False)
    settings: dict[str, Any] = field(repr=False)
    # The image, in memory or in the output. This field and those below are not public.
    stored: StoredImage = field(repr=False)
    inputs: tuple[Path, ...] = field(repr=False)
    findings: Findings = field(default_factory=dict, repr=False)

    @cached_property
    def image(self) -> np.ndarray:
        """The attenuation per unit of length, as float32 `[row, col]` or `[slice, row, col]`.

        A volume that was written slab by slab is read from its file on first use.
        """
        held = self.stored.frames.array
        return (held if isinstance(held, np.ndarray) else self.stored.read()).reshape(self.shape)

    @property
    def cycles(self) -> int:
        """The number of passes through the rays."""
        return len(self.history)

    @property
    def detection(self) -> dict[str, Any] | None:
        """The detection limits and their curves, if `reconstruct` was asked for them."""
        return self.settings.get("detection")

    @errors_in_keywords
    def save(
        self,
        path: str | Path,
        *,
        overwrite: bool = False,
        dtype: str | None = None,
        water: float | None = None,
        window: Window | None = None,
    ) -> None:
        """Write the image to a file or a folder. The logger "ctrecon" is told of any values that integers clip.

        path: Its ending names the format. Without an ending, it is a folder of TIFFs.
        overwrite: Replace an output that exists. Default: False.
        dtype: The stored type: "float32" (default), "uint16", "uint8" or "int16".
        water: The attenuation of water. The output is then in Hounsfield units. Default: none.
        window: The values (low, high) that the integers span. Default: all of them.
        """
        encoding, settings = encoding_for(Path(path), dtype, water, window), self.settings | {"history": self.history}
        check_image_output(Path(path), overwrite, self.shape, self.inputs)
        check_sidecar(Path(path), overwrite, self.inputs)
        settings = write_image(Path(path), self.shape, self.stored, seen_from(settings, Path(path)), encoding=encoding)
        write_sidecar(Path(path), settings)
        encoding.messages(settings).log()

    def _repr_html_(self) -> str:
        middle, settings = self.stored.shape[0] // 2, self.settings
        facts = {
            "shape": " x ".join(map(str, self.shape)),
            "pixel": f"{self.pixel_size:.6g} {settings.get('unit') or ''}",
            "method": settings["method"] + (f", {self.cycles} cycles" if self.stop_reason != "direct" else ""),
            "fit": self.fit,
            "seconds": f"{self.seconds:.1f}",
        }
        caption = f"Slice {settings['first_slice'] + middle}" if len(self.shape) > 2 else "The image"
        return card(caption, self.stored.read(range(middle, middle + 1))[0], facts, self.warnings)
