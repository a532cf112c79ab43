"""A cone scan, saved as each vendor's scanner saves one. Each function returns the path to give."""

import struct
from pathlib import Path

import numpy as np
import tifffile

WHITE = 60000


def counts_of(integrals, open_beam=WHITE, dark=0):
    return np.rint(dark + open_beam * np.exp(-integrals.astype(float))).clip(0, 65535).astype("<u2")


def _folder(names, views, header, lines):
    Path("scan").mkdir(exist_ok=True)
    for name, view in zip(names, views, strict=False):
        tifffile.imwrite(f"scan/{name}.tif", view)
    Path("scan", header).write_bytes("\r\n".join([*lines, ""]).encode("cp1252"))
    return "scan"


def _step(beam):
    return beam.angles_deg[1] - beam.angles_deg[0]


def nikon(integrals, beam, more=()):
    lines = [
        *("[XTekCT]", "Name=part", f"Projections={beam.views}", f"AngularStep={-_step(beam)}", f"WhiteLevel={WHITE}"),
        "InitialAngle=0",
        *(f"SrcToObject={beam.source_origin}", f"SrcToDetector={beam.source_detector}"),
        *(f"DetectorPixelsX={beam.cells}", f"DetectorPixelsY={beam.rows}"),
        *(f"DetectorPixelSizeX={beam.pitch}", f"DetectorPixelSizeY={beam.row_pitch}", *more),
    ]
    return _folder((f"part_{k:04d}" for k in range(1, 9999)), counts_of(integrals), "part.xtekct", lines)


def skyscan(integrals, beam, more=(), prefix="tooth1_"):
    lines = [
        *("[System]", "Scanner=SkyScan1272", "[Acquisition]", f"Filename Prefix={prefix}", "Filename Index Length=8"),
        *(f"Number Of Files= {beam.views}", f"Number Of Rows= {beam.rows}", f"Number Of Columns= {beam.cells}"),
        f"Optical Axis (line)= {beam.rows - 0.5 - beam.center_row:g}",
        *(f"Object to Source (mm)={beam.source_origin}", f"Camera to Source (mm)={beam.source_detector}"),
        *(f"Image Pixel Size (um)={1000 * beam.ray_spacing}", f"Rotation Step (deg)={abs(_step(beam))}"),
        *(f"Reference Intensity={WHITE}", f"Rotation Direction={'CC' if _step(beam) > 0 else 'CW'}", *more),
    ]
    _folder([f"{prefix}arc"], counts_of(integrals[:, :2]), f"{prefix}.log", lines)
    return _folder((f"{prefix}{k:08d}" for k in range(9999)), counts_of(integrals), f"{prefix}.log", lines)


def phoenix(integrals, beam, slides=None):
    lines = [
        *("[Geometry]", f"FDD={beam.source_detector}", f"FOD={beam.source_origin}", f"cy={beam.center_row}"),
        *(f"VoxelSizeX={beam.ray_spacing:.8f}", f"VoxelSizeY={beam.ray_spacing:.8f}", "[CalibValue]"),
        *("NumberImages=18", "[CT]", f"NumberImages={beam.views}", f"RotationSector={_step(beam) * beam.views}"),
        *("[Image]", f"DimX={beam.cells}", f"DimY={beam.rows}", f"FreeRay={WHITE}"),
    ]
    if slides is not None:
        rows = (f"{k + 1}\t0.0\t{beam.angles_deg[k]}\t{slide * beam.pitch}\t" for k, slide in enumerate(slides))
        _folder([], [], "Nut 2.pcj", ["[Data]", ";ImgNr\tXS\t\tRS\t\tXD", *rows])
    views = counts_of(np.concatenate([integrals, integrals[:1]]))
    return _folder((f"Nut 2{k:05d}" for k in range(1, 9999)), views, "Nut 2.pca", lines)


def flexray(integrals, beam):
    lines = [
        *("START", "date: 01/02/2019; time: 10:11:12", f"SDD : {beam.source_detector}", f"SOD : {beam.source_origin}"),
        *(f"Voxel size : {1000 * beam.ray_spacing} µm", f"VC : {beam.center_row + 0.5}", "Sample name :"),
        *(f"# projections: {beam.views}", "Start angle : 0.000000", f"Last angle : {-beam.angles_deg[-1]}"),
    ]
    fields = counts_of(np.array([0, 0, 99])[:, None, None] + 0 * integrals[0], 50000, 300)
    _folder(["io000000", "io000001", "di000000"], fields, "scan settings.txt", lines)
    return _folder((f"scan_{k:06d}" for k in range(9999)), counts_of(integrals, 50000, 300), "scan settings.txt", lines)


def compound_document(streams):
    """Microsoft's compound file format, version 4. The first long stream has its sectors in reverse order."""
    size, end, none = 4096, 0xFFFFFFFE, 0xFFFFFFFF
    sectors, chains, small, small_chains = [], [], bytearray(), []

    def stored(data, is_reversed=False):
        pieces = [bytes(data[k : k + size]).ljust(size, b"\0") for k in range(0, len(data), size)]
        first, last = len(sectors), len(sectors) + len(pieces) - 1
        sectors.extend(pieces[::-1] if is_reversed else pieces)
        chains.extend([end, *range(first, last)] if is_reversed else [*range(first + 1, last + 1), end])
        return last if is_reversed else first

    entries, children = [["Root Entry", 5, 0, 0]], {0: []}
    folders = {}
    for name, data in streams.items():
        folder, leaf = name.split("/")
        if folder not in folders:
            folders[folder], children[len(entries)] = len(entries), []
            children[0].append(len(entries))
            entries.append([folder, 1, 0, 0])
        children[folders[folder]].append(len(entries))
        if len(data) < size:
            first, count = len(small_chains), -(-len(data) // 64)
            small += data.ljust(64 * count, b"\0")
            small_chains += [*range(first + 1, first + count), end]
        else:
            first = stored(data, not sectors)
        entries.append([leaf, 2, first, len(data)])
    entries[0][2:] = stored(small), len(small)
    links = [[none] * 3 for _ in entries]

    def tree(members):
        if not members:
            return none
        middle = len(members) // 2
        links[members[middle]][:2] = tree(members[:middle]), tree(members[middle + 1 :])
        return members[middle]

    for parent, members in children.items():
        links[parent][2] = tree(members)
    directory = b"".join(
        struct.pack("<64sHBB3I36xIQ", name.encode("utf-16-le"), 2 * len(name) + 2, kind, 1, *link, first, length)
        for (name, kind, first, length), link in zip(entries, links, strict=True)
    )
    small_table, listing = stored(np.array(small_chains, "<u4").tobytes()), stored(directory)
    tables = len(sectors) // 1023 + 1
    places = [*range(len(sectors), len(sectors) + tables), *[none] * (109 - tables)]
    chains += [0xFFFFFFFD] * tables + [none] * (1024 * tables - len(chains) - tables)
    counts = (-(-len(directory) // size), tables, listing, 0, size, small_table, -(-len(small_chains) // 1024), end, 0)
    header = struct.pack("<8s16x5H6x118I", bytes.fromhex("D0CF11E0A1B11AE1"), 62, 4, 0xFFFE, 12, 6, *counts, *places)
    return header.ljust(size, b"\0") + b"".join(sectors) + np.array(chains, "<u4").tobytes()


def zeiss(integrals, beam, more=None):
    reference = np.linspace(30000, 50000, beam.cells).round() + 0 * integrals[0]
    floats = {"PixelSize": 1000 * beam.ray_spacing, "Angles": -beam.angles_deg}
    floats |= {"StoRADistance": [-beam.source_origin] * beam.views}
    floats |= {"DtoRADistance": [beam.source_detector - beam.source_origin] * beam.views}
    whole = {"NoOfImages": beam.views, "ImageWidth": beam.cells, "ImageHeight": beam.rows, "DataType": 5}
    streams = {f"ImageData{k // 100 + 1}/Image{k + 1}": view for k, view in enumerate(counts_of(integrals, reference))}
    streams |= {f"ImageInfo/{key}": np.float32(value) for key, value in floats.items()}
    streams |= {f"ImageInfo/{key}": np.int32(value) for key, value in (whole | {"XrayGeometry": 1}).items()}
    streams |= {"ReferenceData/Image": reference.astype("f4"), "ReferenceData/DataType": np.int32(10)} | (more or {})
    Path("scan.txrm").write_bytes(compound_document({name: value.tobytes() for name, value in streams.items()}))
    return "scan.txrm"


def dicom(integrals, beam):
    """Without endings, and with names that run against the views."""
    from pydicom import dataset, uid

    Path("scan").mkdir()
    for number, view in enumerate(counts_of(integrals)):
        data = dataset.Dataset()
        data.SOPClassUID, data.InstanceNumber = uid.XRayAngiographicImageStorage, number + 1
        data.DistanceSourceToPatient, data.DistanceSourceToDetector = beam.source_origin, beam.source_detector
        data.ImagerPixelSpacing = [f"{beam.row_pitch:.9g}", f"{beam.pitch:.9g}"]
        data.PositionerPrimaryAngle = f"{180 - (180 + beam.angles_deg[number]) % 360:.9g}"
        data.set_pixel_data(view, "MONOCHROME2", 16)
        data.save_as(f"scan/IM{beam.views - number}", enforce_file_format=True)
    return "scan"


VENDORS = (nikon, skyscan, phoenix, flexray, zeiss, dicom)
