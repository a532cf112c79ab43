"""Files beside the images that seem to describe the scan, and that no reader took."""

import re
from pathlib import Path

from ctrecon.io.listing import visible
from ctrecon.io.text import beginning_of

_OF_INSTRUMENTS = (".xtekct", ".xtekhelixct", ".pca", ".pcr", ".mdoc", ".nsipro", ".nsiprg", ".vgi", ".par")
_OF_ANYTHING = (".xml", ".ini", ".cfg", ".info", ".log", ".txt", ".json", ".yaml", ".yml", ".prm")
_GEOMETRY_WORDS = re.compile(
    r"(source|src|focus)[ _-]?(to|2)?[ _-]?(obj|det|iso|origin|axis|sample)|(object|camera|detector)[ _]?to[ _]?source"
    r"|(?<![a-z])(sod|sdd|fod|fdd)(?![a-z])|tomo_n|voxel[ _]?size|detector[ _]?pixel"
)
_MOST_LOOKED_AT = 50


def warnings_of_unread(folder: Path, read: list[Path]) -> list[str]:
    entries = [entry for entry in visible(folder) if entry.suffix.lower() in (*_OF_INSTRUMENTS, *_OF_ANYTHING)]
    unread = [
        entry.name
        for entry in entries[:_MOST_LOOKED_AT]
        if entry not in read
        and (entry.suffix.lower() in _OF_INSTRUMENTS or _GEOMETRY_WORDS.search(beginning_of(entry)))
    ]
    if not unread:
        return []
    return [
        f"{', '.join(unread[:3])} beside the images may be an instrument's header, and is not used. Give it as the "
        "input if its format is known, and else give its beam, distances, pitch and angles as options."
    ]
