"""The layout that laboratory scanners share: a header file with numbered images beside it."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ctrecon.io.angles import Angles
from ctrecon.io.arrays import AbsentArray
from ctrecon.io.images.table import ImageSeries
from ctrecon.io.listing import images_among, visible
from ctrecon.io.names import family_of, missing_in_words
from ctrecon.io.orientation import Frame
from ctrecon.io.readers.image_series import add_flats_and_darks, role_of
from ctrecon.io.readers.reader import Location, Reader
from ctrecon.io.recording import Recording
from geometry.checks import InputError

_PLAIN_ENDINGS = (".tif", ".tiff", ".png", ".bmp")
_MIN_PRESENT = 0.5  # the fraction of the views that must have a file; fewer suggest an incomplete copy


@dataclass
class Projections:
    """The projection files that a header describes.

    There should be `views` of them, each of `shape` = (rows, columns), and named `prefix` plus a number that starts at
    `first`. They lie in `folder`, which by default is the header's.
    """

    header: Path
    prefix: str
    views: int
    first: int
    shape: tuple[int, int] | None = None
    folder: Path | None = None
    digits: int | None = None  # the length of the number in a name, if the header states it
    paths: dict[int, Path] = field(init=False)  # the files that exist, by view index

    def __post_init__(self) -> None:
        self.folder = self.folder or self.header.parent
        images = [path for path in images_among(visible(self.folder)) if path.suffix.lower() in _PLAIN_ENDINGS]
        named = re.compile(re.escape(self.prefix) + rf"_?(\d{{1,{self.digits or 9}}})", re.IGNORECASE)
        matches = {path: match for path in images if (match := named.fullmatch(path.stem))}
        if not matches and "~" not in self.prefix:  # the images were renamed
            images = [path for path in images if role_of(path, self.folder) == "projection"]
            matches = {path: match for path in images if (match := re.search(r"(\d{1,9})$", path.stem))}
            families = [family_of(path) for path in matches]
            commonest = max(set(families), key=families.count, default="")
            matches = {path: match for path, match in matches.items() if family_of(path) == commonest}
        numbers = {int(match[1]): path for path, match in sorted(matches.items(), key=_tiff_last)}
        if numbers and (min(numbers) < self.first or max(numbers) - min(numbers) + 1 >= self.views):
            self.first = min(numbers)
        wanted = range(self.first, self.first + self.views)
        self.paths = {number - self.first: numbers[number] for number in sorted(numbers) if number in wanted}

    @property
    def views_there(self) -> np.ndarray:
        """The indices of the views that have a file, or of all views if the header has no images beside it."""
        return np.array(list(self.paths)) if self.paths else np.arange(self.views)

    def recording(self, name: str, angles_deg: np.ndarray, frame: Frame | None) -> Recording:
        """Return the images as a recording of intensities, leaving out the views that have no file.

        `angles_deg` has an angle for every stated view, in the sense of the `frame`, or in ours if that is None. The
        data may overrule the direction of rotation.
        """
        too_few = (
            f"{self.header} describes {self.views} projections, and {len(self.paths)} numbered images lie beside it. "
            "Copy them all there."
        )
        if len(self.paths) < self.views * _MIN_PRESENT and (self.paths or self.shape is None):
            raise InputError(too_few)
        paths, views = list(self.paths.values()), self.views_there
        array = ImageSeries(paths) if paths else AbsentArray((self.views, *(self.shape or ())), too_few)
        angles = Angles((frame.our_angles(angles_deg) if frame else angles_deg)[views], "deg")
        recording = Recording(name, array, "view,row,col", angles=angles, frame=frame)
        recording.signal, recording.doubts = "intensity", {"sense"}
        recording.linked_files = [self.header, *paths]
        if len(views) < self.views:
            recording.places, recording.series_length = views, self.views
            between = missing_in_words(paths, views) or "the first or the last"
            recording.warnings.append(
                f"{self.views - len(views)} of the {self.views} images are missing: {between}. Copy them if they exist."
            )
        if self.shape not in (None, array.shape[1:]):
            found, stated = (" x ".join(map(str, shape or ())) for shape in (array.shape[1:], self.shape))
            recording.warnings.append(
                f"The images are {found}, and {self.header.name} states {stated}. If they were binned, give --pitch."
            )
        return recording

    def is_as_stated(self, recording: Recording) -> bool:
        """Return whether the images have the numbers of rows and columns that the header states."""
        return self.shape in (None, recording.array.shape[1:])

    def add_flats_and_darks(self, recording: Recording) -> None:
        """Attach the other images in the header's folder that are named as flats or darks."""
        folder = self.header.parent
        others = set(images_among(visible(folder))) - set(self.paths.values())
        add_flats_and_darks(recording, {path: role_of(path, folder) for path in sorted(others)})


def _tiff_last(entry: tuple[Path, object]) -> bool:
    """Return a sort key that puts TIFFs last, so that a TIFF wins over a preview with the same number."""
    return entry[0].suffix.lower().startswith(".tif")


def with_center_row(recording: Recording, row: float) -> None:
    """Set the recording's central row to the header's `row`, if that is meaningful.

    A value within half a row of the middle is only another way to count the middle. One far outside the detector is a
    placeholder. Both are ignored.
    """
    rows = recording.array.shape[1]
    if 0.5 < abs(row - (rows - 1) / 2) < 2 * rows:
        recording.geometry = replace(recording.geometry, center_row=row)


def scanner_reader(name: str, headers: Callable[[list[Path]], list[Path]], read: Callable[[Path], Recording]) -> Reader:
    """Return a reader that accepts a scanner's header file or the folder that holds it.

    `headers` picks this scanner's headers from a list of files, and `read` opens the scan of one header.
    """

    def found(location: Location) -> list[Path]:
        if not location.companions:
            return []
        return headers(visible(location.path) if location.path.is_dir() else [location.path] * location.path.is_file())

    def read_one(location: Location) -> Recording:
        first, *others = found(location)
        if others:
            names = ", ".join(path.name for path in (first, *others[:7]))
            raise InputError(f"{location.path} holds {len(others) + 1} scans: {names}. Give one of these files.")
        return read(first)

    return Reader(name, lambda location: bool(found(location)), read_one, is_header=True)


def ending_in(*endings: str) -> Callable[[list[Path]], list[Path]]:
    """Return a function that keeps the paths with one of these lower-case endings."""
    return lambda paths: [path for path in paths if path.suffix.lower() in endings]
