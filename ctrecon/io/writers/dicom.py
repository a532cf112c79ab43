"""DICOM output: a folder of CT images, with the voxels placed as in the NIfTI output. Not for clinical use."""

import json
from pathlib import Path

import numpy as np

from ctrecon.io.encoding import dtype_of
from ctrecon.io.writers.placement import voxels_to_space
from ctrecon.io.writers.writer import Draft, Settings, Shape, Writer
from geometry.units import millimetres_in

_TO_PATIENT = np.array([-1, -1, 1])  # DICOM's x and y point left and posterior, opposite to NIfTI's
_REQUIRED_BUT_UNKNOWN = (
    *("PatientName", "PatientID", "PatientBirthDate", "PatientSex", "PatientPosition", "ReferringPhysicianName"),
    *("StudyDate", "StudyTime", "StudyID", "AccessionNumber", "PositionReferenceIndicator", "KVP", "AcquisitionNumber"),
    "Laterality",
)
_LEFT_TO_THE_RECORD = ("steps", "input", "warnings", "detection", "given_angles")  # That lies beside the folder.
_LONGEST_COMMENT = 10240  # characters that DICOM allows in ImageComments


def _decimals(*values: float) -> list[str]:
    """Format numbers as DICOM decimal strings, which may have at most 16 characters."""
    return [f"{value + 0.0:.9g}" for value in values]


def _begin(path: Path, shape: Shape, settings: Settings) -> int:
    path.mkdir()
    return 0


def _put(draft: Draft, index: int, image: np.ndarray) -> list[Path]:
    """Write one slice as a DICOM file of its own, and return its path in a list."""
    from pydicom import dataset, uid

    def identifier(role: str) -> str:
        return str(uid.generate_uid(entropy_srcs=[draft.path.name, role]))  # unique, as the name is random

    settings, data = draft.settings, dataset.Dataset()
    matrix = voxels_to_space(draft.shape, settings)[:3] * (millimetres_in(settings.get("unit")) or 1)
    place, number = _TO_PATIENT * (matrix @ [0, 0, index, 1]), settings.get("first_slice", 0) + index
    data.update(dict.fromkeys(_REQUIRED_BUT_UNKNOWN))
    data.SOPClassUID, data.SOPInstanceUID = uid.CTImageStorage, identifier(str(index))
    data.StudyInstanceUID, data.SeriesInstanceUID = identifier("study"), identifier("series")
    data.FrameOfReferenceUID, data.SeriesNumber, data.InstanceNumber = identifier("frame"), 1, number + 1
    data.Modality, data.Manufacturer, data.ImageType = "CT", "ctrecon", ["DERIVED", "SECONDARY", "AXIAL"]
    data.SeriesDescription = f"ctrecon {settings.get('method', '')}".strip()
    data.ImageComments = json.dumps({key: v for key, v in settings.items() if key not in _LEFT_TO_THE_RECORD})[
        :_LONGEST_COMMENT
    ]
    directions, sizes = _TO_PATIENT * np.sign(matrix[:, :2].T), np.abs(np.diag(matrix))
    data.ImagePositionPatient, data.ImageOrientationPatient = _decimals(*place), _decimals(*directions.ravel())
    data.PixelSpacing, (data.SliceThickness,) = _decimals(sizes[1], sizes[0]), _decimals(sizes[2])
    data.RescaleSlope, data.RescaleIntercept = _decimals(settings["value_scale"], settings["value_offset"])
    data.RescaleType = settings.get("value_unit", "US")
    data.file_meta = dataset.FileMetaDataset()
    data.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    data.set_pixel_data(np.ascontiguousarray(image, dtype_of(settings)), "MONOCHROME2", 16, generate_instance_uid=False)
    data.save_as(path := draft.path / f"slice_{number:05d}.dcm", enforce_file_format=True)
    return [path]


WRITER = Writer(
    (".dcm",), _begin, _put, is_folder=True, dtypes=("uint16", "int16"), is_written_last=True, has_handedness=True
)
