"""A folder or a pattern of images, among which the projections, flats, darks and angles are found by name."""

import glob
import os
import re
from collections import Counter
from pathlib import Path

from ctrecon.io.arrays import reading
from ctrecon.io.images.raw import RawLayout
from ctrecon.io.images.table import ImageSeries, format_of
from ctrecon.io.listing import images_among, visible
from ctrecon.io.names import family_of, numbering_of
from ctrecon.io.readers.image_file import recording_of
from ctrecon.io.readers.reader import Location, Reader
from ctrecon.io.readers.unread_headers import warnings_of_unread
from ctrecon.io.recording import Recording
from geometry.checks import InputError

_FLAT = re.compile(r"(?<![a-z])(flats?|flat_?field|white|bright|ff|ob|open_?beam|ref(hst)?|io(?=\d))(?![a-z])")
_DARK = re.compile(r"(?<![a-z])(darks?|dark_?field|darkend|darkhst|df|dc|di(?=\d))(?![a-z])")
_ANGLE_LIST = re.compile(r".*(angle|theta).*\.(txt|csv|dat|npy)|.*\.(raw)?tlt")


def role_of(path: Path, top: Path, sample: str = "") -> str:
    """Return "flat", "dark" or "projection", judging by the words in a file's path below the folder `top`.

    The words of the `sample`'s own name, at the start of a file's name, do not count.
    """
    *folders, name = (part.lower() for part in path.parts[len(top.parts) :])
    name = "/".join([*folders, name.removeprefix(sample.lower())])
    return "dark" if _DARK.search(name) else "flat" if _FLAT.search(name) else "projection"


def _roles(paths: list[Path], candidates: list[Path], top: Path) -> dict[Path, str]:
    """Return each file's role.

    If no candidate looks like a projection, their longest series has a sample's name such as "white_oak".
    """
    roles = {path: role_of(path, top) for path in paths}
    if candidates and all(roles[path] != "projection" for path in candidates):
        longest, _ = Counter(map(family_of, candidates)).most_common(1)[0]
        member = next(path for path in candidates if family_of(path) == longest)
        roles = {path: role_of(path, top, re.sub(r"[\W_]*\d*$", "", member.stem)) for path in paths}
    return roles


def _main_series(paths: list[Path], notes: list[str]) -> list[Path]:
    """Return the files of the main numbered series, without a few strays such as a preview or an earlier result."""
    families: dict[tuple[Path, str, str], list[Path]] = {}
    for path in paths:
        families.setdefault((path.parent, family_of(path), format_of(path).name), []).append(path)
    largest, *others = sorted(families.values(), key=len, reverse=True)
    # If over a fifth of the files are named differently, they may be a second scan, and the user must choose.
    if len(largest) < 0.8 * len(paths) and len(largest) > 1:
        raise InputError(
            f"There is more than one series of images, such as {largest[0]} and {others[0][0]}. "
            'Give the folder of one, or a pattern in quotes such as "scan/proj_*.tif".'
        )
    if len(largest) == 1:
        return paths
    if others:
        notes.append(f"Left out {len(paths) - len(largest)} image(s) not named like the series: {others[0][0].name}.")
    return largest


def add_flats_and_darks(recording: Recording, roles: dict[Path, str], raw: RawLayout | None = None) -> None:
    """Attach the files whose role is "flat" or "dark" to the recording, and note that for the user."""
    for role in ("flat", "dark"):
        if found := [path for path in roles if roles[path] == role]:
            setattr(recording, role + "s", ImageSeries(found, raw))
            recording.linked_files += found
            recording.notes.append(
                f"Found {len(found)} {role}(s) by name, starting with {found[0].name}. --{role} overrides."
            )


def read_folder(
    top: Path, matches: list[Path] | None = None, companions: bool = True, raw: RawLayout | None = None
) -> Recording:
    """Read the projections in the folder `top` or its direct subfolders, or only the files in `matches`.

    With `companions`, flats, darks and lists of angles are found by their names.
    """
    entries = visible(top)
    own = images_among(entries)
    below = [image for entry in entries if entry.is_dir() for image in images_among(visible(entry))]
    roles = _roles(own + below + (matches or []), matches or own + below, top)
    if not companions or "projection" not in roles.values():
        roles = dict.fromkeys(roles, "projection")
    pools = [matches] if matches else [own, below]
    pools = [[path for path in pool if roles[path] == "projection"] for pool in pools]
    # One or two images in the top folder do not outweigh a longer series in a subfolder.
    pool = pools[0] if len(pools[0]) > 2 or len(pools[0]) >= len(pools[-1]) else pools[-1]
    if not (pool := pool or matches or []):
        raise InputError(f"{top} holds no images. Give the file or folder that holds the projections.")
    notes: list[str] = []
    paths = pool if matches else _main_series(pool, notes)
    chosen = set(paths)
    others = {path: role for path, role in roles.items() if role != "projection" and path not in chosen}
    numbering = numbering_of(paths, list(others))
    series = ImageSeries(numbering.paths, raw)
    kind = format_of(paths[0], raw).name
    recording = recording_of(f"{len(paths)} {'' if kind in ('TIFF', 'PNG') else kind + ' '}images", series.as_images())
    recording.linked_files, recording.notes = list(paths), notes
    if not companions:
        return recording
    if not series.is_reordered:
        recording.warnings += numbering.warnings
    if not series.is_reordered and series.shape[0] == len(paths):
        recording.places = numbering.places
        recording.name_numbers, recording.name_angles = numbering.columns, numbering.angles
    add_flats_and_darks(recording, others, raw)
    nearby = entries + (visible(paths[0].parent) if paths[0].parent != top else [])
    recording.angle_files = [path for path in nearby if _ANGLE_LIST.fullmatch(path.name.lower())]
    return recording


def _read(location: Location) -> Recording:
    top, matches = location.path, None
    if not top.is_dir():
        if not (matches := images_among([Path(name) for name in glob.glob(str(top))])):
            raise InputError(f"There is no file {top}. Check the name and the folder.")
        top = Path(os.path.commonpath([match.parent for match in matches]))
    with reading(top, "a folder"):
        recording = read_folder(top, matches, location.companions, location.raw)
        for folder in dict.fromkeys([top, recording.linked_files[0].parent] if location.companions else []):
            recording.warnings += warnings_of_unread(folder, recording.angle_files)
    return recording


READER = Reader("a folder of images", lambda location: not location.path.is_file(), _read)
