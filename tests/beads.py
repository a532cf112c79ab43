"""A chiral set of beads, scanned as each instrument would. Nothing here uses ctrecon's geometry or its projectors.

In the room, the beam runs along +y from the source, and z is up. So the source sees +x on its right.
"""

import json
from pathlib import Path

import h5py
import instruments
import mrcfile
import nibabel
import numpy as np
import pydicom
import tifffile
import zarr
from scipy import ndimage

import ctrecon

# From the faintest to the densest, in pixels at the axis. They make a right-handed set, and the last is the highest.
CENTERS = np.array([(-5, -4, -4), (7, -3, -3), (-3, 7, -5), (-1, -1, 6)]) + 0.5
DENSITIES, RADIUS, SIDE, SOURCE = (0.03, 0.06, 0.09, 0.12), 2.8, 28, 90.0
TURN = np.arange(0, 360, 9.0)
SHORT_ARC = np.arange(-75, 76, 5.0)


def scanned(anticlockwise_deg, right=1, up=1, is_cone=True):
    """Line integrals of the turning sample. Columns run to the `right` and rows `up`, or the other way for -1."""
    places = np.arange(SIDE) - (SIDE - 1) / 2
    x, z = np.meshgrid(right * places, up * places)
    pixels = np.stack([x, 0 * x, z], axis=-1)
    rays = pixels * is_cone + [0, SOURCE, 0]
    rays /= np.linalg.norm(rays, axis=-1, keepdims=True)
    views = np.zeros((len(anticlockwise_deg), SIDE, SIDE))
    for view, angle in zip(views, np.radians(anticlockwise_deg), strict=True):
        for (x, y, z), density in zip(CENTERS, DENSITIES, strict=True):
            turned = (x + 1j * y) * np.exp(1j * angle)
            misses = np.linalg.norm(np.cross([turned.real, turned.imag, z] - pixels, rays), axis=-1)
            view += 2 * density * np.sqrt(np.maximum(RADIUS**2 - misses**2, 0))
    return views


def header_beam(angles):
    """Only its lengths and its angles are written into a vendor's file."""
    lengths = {"pitch": 2.0, "source_origin": SOURCE, "source_detector": 2 * SOURCE}
    return ctrecon.ConeBeam(angles_deg=angles, rows=SIDE, cells=SIDE, **lengths)


def nikon():
    """Its images are as the detector sees them, top row first, and its stage turns clockwise."""
    arc = SHORT_ARC - SHORT_ARC[0]
    return instruments.nikon(scanned(-arc, right=-1, up=-1), header_beam(-arc))


def tescan():
    """Its images are as the source sees them, top row first."""
    return instruments.flexray(scanned(SHORT_ARC - SHORT_ARC[0], up=-1), header_beam(SHORT_ARC[0] - SHORT_ARC))


def zeiss_cone():
    stored = {"ImageInfo/Angles": np.float32(SHORT_ARC)}
    return instruments.zeiss(scanned(SHORT_ARC), header_beam(SHORT_ARC), stored)


def zeiss_parallel():
    stored = {"ImageInfo/Angles": np.float32(TURN), "ImageInfo/XrayGeometry": np.int32(0)}
    stored["ImageInfo/PixelSize"] = np.float32(1000)
    return instruments.zeiss(scanned(TURN, is_cone=False), header_beam(TURN), stored)


def dicom(right=-1, up=-1):
    """The patient faces the detector, which moves toward the patient's left: anticlockwise, seen from above."""
    data = pydicom.Dataset()
    data.SOPClassUID, data.ImagerPixelSpacing = pydicom.uid.XRayAngiographicImageStorage, [2, 2]
    data.DistanceSourceToPatient, data.DistanceSourceToDetector = SOURCE, 2 * SOURCE
    data.PositionerPrimaryAngle, data.PositionerPrimaryAngleIncrement = SHORT_ARC[0], 5
    data.PatientOrientation = ["R" if right > 0 else "L", "H" if up > 0 else "F"]
    data.set_pixel_data(instruments.counts_of(scanned(-SHORT_ARC, right, up)), "MONOCHROME2", 16)
    data.save_as("run.dcm", enforce_file_format=True)
    return "run.dcm"


def dicom_mirrored():
    return dicom(right=1)


def dicom_head_down():
    return dicom(up=1)


def _tilt_series(name, axis_deg, label=None):
    """IMOD's projection: its y is the tilt axis, and its z is our room's -y."""
    views = np.float32(scanned(SHORT_ARC, is_cone=False))
    # With y up, as in MRC, this turns the images anticlockwise.
    with mrcfile.new(name, ndimage.rotate(views, -axis_deg, axes=(1, 2), reshape=False, order=1)) as file:
        file.voxel_size = 1e7
        if label:
            file.add_label(label)
    np.savetxt(Path(name).with_suffix(".tlt"), SHORT_ARC)
    return name


def imod():
    return _tilt_series("tilts.mrc", 0)


def imod_aligned():
    return _tilt_series("tilts_ali.mrc", 0, "Tilt axis angle = 84.1, binning = 4")


def serialem_label():
    return _tilt_series("tilts.st", -96.0, "    Tilt axis angle = -96.0, binning = 4  spot = 8")


def _with_mdoc(axis_deg, title, rotation_deg):
    lines = ["ImageFile = tilts.mrc", f"[T = {title}]"]
    for number, tilt in enumerate(SHORT_ARC):
        lines += [f"[ZValue = {number}]", f"TiltAngle = {tilt}", f"RotationAngle = {rotation_deg}"]
    Path("tilts.mdoc").write_text("\n".join(lines))
    Path(_tilt_series("tilts.mrc", axis_deg)).with_suffix(".tlt").unlink()
    return "tilts.mdoc"


def serialem():
    return _with_mdoc(85.3, "Tilt axis angle = 85.3, binning = 4", 175.3)


def tomography_5():
    return _with_mdoc(86.2, "TiltAxisAngle = -176.20  Binning = 1", 86.2)


def _nxtomo(attributes, turns, right, up):
    with h5py.File("scan.nx", "w") as file:
        entry = file.create_group("entry")
        entry.attrs.update(attributes)
        entry["definition"], entry["sample/rotation_angle"] = "NXtomo", TURN
        entry["instrument/detector/data"] = scanned(TURN, right, up, is_cone=False)
        entry["sample/x_pixel_size"] = 1.0
        entry["sample/x_pixel_size"].attrs["units"] = "mm"
        for name, value in turns.items():
            entry[f"instrument/detector/{name}"] = value
    return "scan.nx"


def nxtomo_with_flags():
    return _nxtomo({"version": 1.1}, {"x_flipped": True, "y_flipped": False}, -1, -1)


def nxtomo_1_left_right():
    return _nxtomo({"version": 1.4}, {"transformations/rz": 180, "transformations/ry": 0}, -1, -1)


def nxtomo_1_up_down():
    return _nxtomo({"NeXus_Coordinate_System": "ESRF"}, {"transformations/ry": 180}, 1, 1)


def nxtomo_2_left_right():
    return _nxtomo({"version": 2.0}, {"transformations/ry": 180}, -1, -1)


def nxtomo_2_up_down():
    return _nxtomo({"version": 1.4, "NeXus_Coordinate_System": "McStas"}, {"transformations/rx": 180}, 1, 1)


def rtk():
    """Its y is up, and its source starts on +z and turns about y, as its gantry angle says."""
    header = [
        *("NDims = 3", f"DimSize = {SIDE} {SIDE} {len(SHORT_ARC)}", "ElementSpacing = 2 2 1"),
        *(f"Offset = {1 - SIDE} {1 - SIDE} 0", "ElementType = MET_FLOAT", "ElementDataFile = LOCAL", ""),
    ]
    Path("views.mha").write_bytes("\n".join(header).encode() + scanned(-SHORT_ARC).astype("<f4").tobytes())
    views = "".join(f"<Projection><GantryAngle>{angle % 360}</GantryAngle></Projection>" for angle in SHORT_ARC)
    lengths = f"<SourceToIsocenterDistance>{SOURCE}</SourceToIsocenterDistance>"
    lengths += f"<SourceToDetectorDistance>{2 * SOURCE}</SourceToDetectorDistance>"
    Path("views.xml").write_text(f"<RTKThreeDCircularGeometry>{lengths}{views}</RTKThreeDCircularGeometry>")
    return "views.xml"


KNOWN_FRAMES = (
    *(nikon, tescan, zeiss_cone, zeiss_parallel, dicom, dicom_mirrored, dicom_head_down, rtk),
    *(imod, imod_aligned, serialem_label, serialem, tomography_5, nxtomo_with_flags),
    *(nxtomo_1_left_right, nxtomo_1_up_down, nxtomo_2_left_right, nxtomo_2_up_down),
)


def found_in(volume):
    """The indices of the four beads, from the faintest to the densest."""
    smooth = ndimage.gaussian_filter(np.asarray(volume, float), 1.2)
    smooth += 1e-10 * smooth.max() * np.arange(smooth.size).reshape(smooth.shape)  # It settles ties between neighbours.
    peaks = np.argwhere(smooth == ndimage.maximum_filter(smooth, 7))
    return peaks[np.argsort(smooth[tuple(peaks.T)])[-4:]].astype(float)


def placed_in(name):
    """The beads in millimetres, in the right-handed coordinates that the format defines, read by its own library."""
    if name.endswith(".mrc"):
        with mrcfile.open(name) as file:
            sizes, origin = (np.array(one.tolist()) / 1e7 for one in (file.voxel_size, file.header.origin))
            return found_in(file.data)[:, ::-1] * sizes + origin
    if name.endswith(".nii"):
        image = nibabel.load(name)
        millimetres = 1e-3 if image.header.get_xyzt_units()[0] == "micron" else 1
        return nibabel.affines.apply_affine(image.get_qform(), found_in(image.get_fdata())) * millimetres
    slices = [pydicom.dcmread(file) for file in sorted(Path(name).iterdir())]
    places = []
    for number, row, col in found_in([one.pixel_array for one in slices]):
        one = slices[int(number)]
        along_row, along_col = np.reshape(one.ImageOrientationPatient, (2, 3)) * float(one.PixelSpacing[0])
        places.append(np.array(one.ImagePositionPatient, float) + col * along_row + row * along_col)
    return np.array(places) * [-1, -1, 1]


def array_in(name):
    """The array and the settings of a format that defines no coordinates."""
    if name.endswith(".h5"):
        with h5py.File(name) as file:
            return file["image"][:], json.loads(file.attrs["settings"])
    if name.endswith(".zarr"):
        return zarr.open(name)["0"][:], zarr.open(name).attrs["ctrecon"]
    files = sorted(Path(name).iterdir()) if Path(name).is_dir() else [name]
    with tifffile.TiffFile(files[0]) as first:
        return tifffile.imread(files), json.loads(first.imagej_metadata["ctrecon"])


def hand_of(places):
    """The volume that the beads span, over the true one: 1 for the object, and -1 for its mirror image."""
    return np.linalg.det(places[1:] - places[0]) / np.linalg.det(CENTERS[1:] - CENTERS[0])
