"""One TIFF or PNG file, of one page or many."""

from ctrecon.io.images import IMAGE_ENDINGS, TIFF_ENDINGS, open_image
from ctrecon.io.readers.reader import Location, Reader
from ctrecon.io.recording import Recording


def _read(location: Location) -> Recording:
    array, pixel = open_image(location.path)
    if array.shape[0] == 1:
        array = array[(slice(None),) * 3][0]
    return Recording("TIFF" if location.is_file_ending(*TIFF_ENDINGS) else "PNG", array, picture_pixel=pixel)


READER = Reader("TIFF, PNG", lambda location: location.is_file_ending(*IMAGE_ENDINGS), _read)
