"""The geometry XML of the Reconstruction Toolkit (RTK), with its projections in a MetaImage beside it.

RTK's (x, y, z) are ctrecon's (x, z, -y).
"""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ctrecon.io.adapted import flipped
from ctrecon.io.angles import Angles
from ctrecon.io.arrays import reading
from ctrecon.io.headers import header_lines
from ctrecon.io.listing import visible
from ctrecon.io.orientation import OUR_FRAME
from ctrecon.io.readers.metaimage import ENDINGS, MetaImage, open_metaimage
from ctrecon.io.readers.reader import Location, Reader
from ctrecon.io.readers.scanner_folder import ending_in
from ctrecon.io.recording import Recording
from ctrecon.io.stated_geometry import StatedGeometry
from ctrecon.io.text import beginning_of
from geometry.checks import LARGEST, InputError
from geometry.naming import beam_settings
from geometry.orbits import orbit_of
from geometry.trajectories import VectorBeam

_ANGLES = ("GantryAngle", "OutOfPlaneAngle", "InPlaneAngle")
_OFFSETS = ("SourceOffsetX", "SourceOffsetY", "ProjectionOffsetX", "ProjectionOffsetY")
_KEYS = ("SourceToIsocenterDistance", "SourceToDetectorDistance", "RadiusCylindricalDetector", *_ANGLES, *_OFFSETS)

Views = dict[str, np.ndarray]


def _geometries(paths: list[Path]) -> list[Path]:
    return [path for path in ending_in(".xml")(paths) if "rtkthreedcirculargeometry" in beginning_of(path)]


def _views(path: Path) -> Views:
    """Return an array over the views for each RTK parameter. A value at the top level is the default for all views."""
    with reading(path, "RTK's geometry"):
        text = "\n".join(header_lines(path)).strip()
        if "<!ENTITY" in text:
            raise ValueError("it declares entities")
        root = ElementTree.fromstring(text)
        if not (views := root.findall("Projection")):
            raise ValueError("it lists no projection")
        shared = {key: root.findtext(key, "0") for key in _KEYS}
        values = {key: np.array([float(view.findtext(key, shared[key])) for view in views]) for key in _KEYS}
        if not np.abs(list(values.values())).max() < LARGEST:
            raise ValueError("it holds a number that is not finite")
    if values["RadiusCylindricalDetector"].any():
        raise InputError(f"{path} describes a cylindrical detector, which cannot be read. Resample it to a flat one.")
    return values


def _vectors(views: Views, image: MetaImage, is_cone: bool) -> np.ndarray:
    """Return `[view, 12]` in ctrecon's axes: source (or ray direction), detector centre, column step and row step."""
    from scipy.spatial.transform import Rotation

    sod, sdd = views["SourceToIsocenterDistance"], views["SourceToDetectorDistance"]
    _, rows, cols = image.array.shape
    x, y = image.origin + np.array([cols - 1, rows - 1]) / 2 @ image.steps
    zero = np.zeros_like(sod)
    source = np.c_[views["SourceOffsetX"], views["SourceOffsetY"], sod] if is_cone else np.c_[zero, zero, zero - 1]
    middle = np.c_[views["ProjectionOffsetX"] + x, views["ProjectionOffsetY"] + y, sod - sdd if is_cone else zero]
    steps = [np.c_[zero + step[0], zero + step[1], zero] for step in image.steps]
    turn = Rotation.from_euler("YXZ", np.stack([views[key] for key in _ANGLES], axis=1), degrees=True)
    return np.hstack([turn.apply(vector)[:, [0, 2, 1]] * [1, -1, 1] for vector in (source, middle, *steps)])


def _stated(views: Views, image: MetaImage) -> tuple[StatedGeometry, Angles | None]:
    """Return the geometry as a circular scan with its angles if it is one, and otherwise as per-view vectors."""
    is_cone, (_, rows, cols) = bool(views["SourceToDetectorDistance"].any()), image.array.shape
    kind, vectors = "cone" if is_cone else "parallel", _vectors(views, image, is_cone)
    orbit = orbit_of(VectorBeam(vectors=vectors, rows=rows, cells=cols, beam=kind))
    if orbit is not None and not orbit.shifts.any() and not (orbit.height or orbit.climb):
        settings = {key: round(v, 9) if isinstance(v, float) else v for key, v in beam_settings(orbit.beam).items()}
        return StatedGeometry.among(settings | {"unit": "mm"}), Angles(orbit.beam.angles_deg, "deg")
    (pitch, col_step_y), (row_step_x, row_pitch) = image.steps.tolist()
    is_axis_aligned = (
        not (col_step_y or row_step_x or any(views[key].any() for key in _ANGLES[1:])) and min(pitch, row_pitch) > 0
    )
    if not is_cone and is_axis_aligned and not any(np.ptp(views[key]) for key in _OFFSETS):
        center = -(image.origin[0] + views["ProjectionOffsetX"][0]) / pitch
        stated = StatedGeometry(beam=kind, pitch=pitch, row_pitch=row_pitch, center=center, unit="mm")
        return stated, Angles(np.unwrap(views["GantryAngle"], period=360), "deg")
    return StatedGeometry(beam=kind, vectors=vectors, unit="mm"), None


def _with_positive_steps(image: MetaImage) -> MetaImage:
    """Flip the image so that its columns and rows run along RTK's axes, to let a circular scan be recognized."""
    is_backward = np.diag(image.steps) < 0
    origin = image.origin + (is_backward * (np.array(image.array.shape[:0:-1]) - 1)) @ image.steps
    steps = image.steps * np.where(is_backward, -1, 1)[:, None]
    return image._replace(array=flipped(image.array, is_backward[1], is_backward[0]), origin=origin, steps=steps)


def _candidates(location: Location) -> tuple[list[Path], list[Path]]:
    """Return the XML files and the MetaImages that may belong to the file or folder that the user named."""
    path = location.path
    if not location.companions or not (path.is_dir() or location.is_file_ending(".xml", *ENDINGS)):
        return [], []
    beside = visible(path if path.is_dir() else path.parent)
    geometries = _geometries([location.header] if location.header else [path] if path.suffix == ".xml" else beside)
    if location.is_file_ending(*ENDINGS):
        return [one for one in geometries if one.stem == path.stem] or geometries, [path]
    images = ending_in(*ENDINGS)(beside)
    return geometries, [one for one in images if one.stem == path.stem] or images


def _read(location: Location) -> Recording:
    (geometry, *others), paths = _candidates(location)
    if others:
        raise InputError(f"Both {geometry} and {others[0]} may hold the geometry. Name one with --geometry.")
    views, images = _views(geometry), {path: open_metaimage(path) for path in paths}
    count = len(views["GantryAngle"])
    fitting = [path for path, image in images.items() if image.array.shape[:-2] == (count,)]
    fitting = [path for path in fitting if "proj" in path.stem.lower()] or fitting
    if len(fitting) != 1:
        raise InputError(
            f"{geometry} describes {count} views, and {len(fitting)} of the MetaImages here have that number. "
            "Give the file of the projections, and this one with --geometry."
        )
    image = _with_positive_steps(images[fitting[0]])
    stated, angles = _stated(views, image)
    recording = Recording("RTK", image.array, "view,row,col", angles=angles, geometry=stated, frame=OUR_FRAME)
    recording.linked_files = [fitting[0], *image.files]
    if geometry != location.path:
        recording.notes.append(f"Read the geometry from {geometry.name}. --geometry overrides.")
    return recording


READER = Reader("RTK .xml", lambda location: bool(_candidates(location)[0]), _read, is_header=True)
