"""How ctrecon's x, y and z lie in the instrument, which decides whether a volume is the object or its mirror image.

The arrays keep the order of the file's rows and columns. A reader declares its `Frame`, and a writer whose format
defines coordinates converts to them by the `Orientation` that follows from it.
"""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np


class Orientation(NamedTuple):
    """Our x, y and z, times these `signs`, are right-handed axes of the instrument, with z up.

    If it is not `is_known`, the signs are only a best guess, and the volume may be mirrored.
    """

    signs: tuple[int, int, int] = (1, 1, 1)
    is_known: bool = True

    @property
    def is_mirrored(self) -> bool:
        """Whether our x, y and z are a left-handed set in the object."""
        return bool(np.prod(self.signs) < 0)

    def settings(self) -> dict[str, Any]:
        """Return the keys that a result records."""
        hand = "left" if self.is_mirrored else "right"
        return {"handedness": hand if self.is_known else "unknown", "axis_signs": list(self.signs)}

    @classmethod
    def recorded_in(cls, settings: Mapping[str, Any]) -> "Orientation":
        x, y, z = settings.get("axis_signs", (1, 1, 1))
        return cls((x, y, z), settings.get("handedness") != "unknown")


UNKNOWN = Orientation(is_known=False)


class Frame(NamedTuple):
    """The conventions of a format, for an instrument that stands with its rotation axis upright.

    The columns run right or left as the source sees them, and the rows up or down. The sample turns clockwise or
    anticlockwise, seen from above, as the file's angle grows. A format that `keeps_angles` has them used as they are
    stored. That is possible for a parallel beam, where the other sign only mirrors the volume in y.
    """

    columns: Literal["right", "left"]
    rows: Literal["up", "down"]
    sample_turns: Literal["clockwise", "anticlockwise"]
    keeps_angles: bool = False

    @property
    def _is_opposite(self) -> bool:
        """Whether the file's angle runs against ours, which is that of the beam about the sample."""
        return (self.sample_turns == "anticlockwise") == (self.columns == "right")

    @property
    def negates_angles(self) -> bool:
        return self._is_opposite and not self.keeps_angles

    def our_angles(self, stored_deg: np.ndarray) -> np.ndarray:
        """Return the file's angles in ctrecon's sense of rotation."""
        return 0.0 - stored_deg if self.negates_angles else stored_deg

    def orientation(self, is_parallel: bool) -> Orientation:
        """Return where our axes lie for a scan in this frame.

        >>> Frame("left", "down", "clockwise").orientation(is_parallel=False).signs
        (-1, 1, -1)
        """
        is_y_mirrored = is_parallel and self.keeps_angles and self._is_opposite
        return Orientation(
            (1 if self.columns == "right" else -1, -1 if is_y_mirrored else 1, 1 if self.rows == "up" else -1)
        )


OUR_FRAME = Frame("right", "up", "clockwise")
