"""A NumPy .npy file."""

from ctrecon.io.arrays import open_npy
from ctrecon.io.readers.reader import Reader
from ctrecon.io.recording import Recording

READER = Reader(
    ".npy",
    lambda location: location.is_file_ending(".npy"),
    lambda location: Recording("NumPy", open_npy(location.path)),
)
