"""The methods paragraph of a result, put together from what its steps and its method say of their saved settings."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ctrecon.evaluation.detection import limits_in_words
from ctrecon.io.result_record import read_record
from ctrecon.methods.table import METHODS
from ctrecon.options.python import errors_in_keywords
from ctrecon.prepare.step import Step
from ctrecon.prepare.steps.table import STEPS
from ctrecon.references import GURSOY, Reference, Statement
from ctrecon.result import Result
from geometry.checks import InputError, one_of

Settings = dict[str, Any]

_BEAMS = {
    "parallel": "parallel-beam",
    "fan": "fan-beam",
    "fan-arc": "fan-beam (curved detector)",
    "cone": "cone-beam",
}
_ANGLES = {"tilt_deg": "an axis tilt", "out_of_plane_deg": "an out-of-plane tilt", "slant_deg": "a detector slant"}
_SOFTWARE = "ctrecon: CT reconstruction on the CPU"


def _length(settings: Settings, key: str) -> str:
    return f"{settings[key]:.5g} {settings.get('unit') or ''}".strip()


def _listed(phrases: list[str]) -> str:
    return f"{', '.join(phrases[:-1])}, and {phrases[-1]}" if len(phrases) > 1 else phrases[0]


def _scan(settings: Settings) -> Iterator[Statement]:
    source, angles = settings.get("input") or {}, settings.get("angles")
    named = f" ({source['name']})" if source.get("name") else ""
    span = f" from {angles['first']:.5g} to {angles['last']:.5g} degrees" if angles else ""
    views = f"{settings['views']} {_BEAMS[settings['beam']]} projections{span}"
    yield Statement(f"The scan{named} has {views}, and was reconstructed with ctrecon {settings['ctrecon_version']}")
    facts = [f"{settings['cells']} detector columns"]
    if "pitch" in settings and (settings.get("unit") or settings["pitch"] != 1):
        facts[0] += f" at a pitch of {_length(settings, 'pitch')}"
    if "source_origin" in settings:
        facts.append(f"the source {_length(settings, 'source_origin')} from the axis")
        facts[-1] += f" and {_length(settings, 'source_detector')} from the detector"
    if "pitch" in settings:
        facts.append(f"the centre of rotation at column {settings['center']:.6g} of the file")
    facts += [f"{words} of {settings[key]:.3g} degrees" for key, words in _ANGLES.items() if settings.get(key)]
    given = "" if "pitch" in settings else ", which was given as vectors for each view,"
    yield Statement(f"The geometry{given} has {_listed(facts)}")
    if refined := [one for one in settings.get("refined", {}).values() if one["changed"]]:
        values = ", ".join(f"{one['key']} = {one['value']:.5g} +/- {one['uncertainty']:.2g}" for one in refined)
        yield Statement(f"These parameters of the geometry were fitted to the projections: {values}")


def _steps(settings: Settings) -> Iterator[Statement]:
    kinds: dict[str, Any] = {kind.name: kind for kind in reversed(STEPS)}
    for saved in settings.get("steps", ()):
        found = settings.get("repaired", {}).get(saved["step"], {})
        yield from kinds.get(saved["step"], Step).statements(saved, found)


def _alignment(settings: Settings) -> Iterator[Statement]:
    if settings.get("options", {}).get("align"):
        yield Statement("The alignment was found without markers, by matching reprojections", (GURSOY,))


def _method(settings: Settings) -> Iterator[Statement]:
    kind = next((kind for kind in METHODS if kind.name == settings["method"]), None)
    yield from kind.statements(settings) if kind else [Statement(f"The method was {settings['method']}")]


def _output(settings: Settings) -> Iterator[Statement]:
    size = f"The slices have {settings['size']} x {settings['size']} pixels"
    size += f" of {_length(settings, 'pixel_size')}" if settings.get("unit") or settings["pixel_size"] != 1 else ""
    if region := settings.get("region"):
        size += ", of which rows {}:{} and columns {}:{} were kept".format(*region[0], *region[1])
    yield Statement(size)
    if settings.get("mask"):
        yield Statement(
            f"Pixels over {settings['mask'] * settings['size'] / 2:g} pixels from the axis were set to zero"
        )
    if settings.get("water"):
        yield Statement(f"Values are Hounsfield units, for water of attenuation {settings['water']:g}")
    if "value_scale" in settings:
        yield Statement(f"They are stored as {settings['dtype']}, in steps of {settings['value_scale']:g}")
    if (detection := settings.get("detection")) and not detection["reason"]:
        yield Statement(
            "To find the detection limits, the exact projections of test objects were added to the corrected data, "
            "and a copy of the data was reconstructed with the same settings"
        )
        yield from (Statement(sentence.removesuffix(".")) for sentence in limits_in_words(detection))


class MethodsText(NamedTuple):
    """A methods paragraph, the sources that it cites, and the settings that it describes."""

    paragraph: str
    references: list[Reference]
    settings: Settings

    def as_bibtex(self) -> str:
        fields = {
            "author": "{ctrecon}",
            "title": f"{{{_SOFTWARE}}}",
            "note": f"Version {self.settings['ctrecon_version']}",
        }
        software = "\n".join(["@misc{ctrecon,", *(f"  {key} = {{{value}}}," for key, value in fields.items()), "}"])
        return "\n\n".join([software, *(source.as_bibtex() for source in self.references)])

    def reference_list(self) -> list[str]:
        software = f"{_SOFTWARE}. Version {self.settings['ctrecon_version']}."
        return [*(source.as_text() for source in self.references), software]

    def as_text(self) -> str:
        source = self.settings.get("input") or {}
        parts = [self.paragraph, "\n".join(["References", *self.reference_list()])]
        if source.get("fingerprint"):
            parts.append(f"Fingerprint of the input: {source['fingerprint']}")
        warnings = [f"Warning of the run: {warning}" for warning in self.settings.get("warnings", ())]
        if self.settings.get("fit", "good") != "good":
            warnings.insert(0, f"The fit of the image to the data was {self.settings['fit']}.")
        return "\n\n".join([*parts, *filter(None, ["\n".join(warnings)])])


def methods_text(settings: Settings) -> MethodsText:
    """Return the description of a result's settings. That of an early release says less, since it recorded less."""
    parts: tuple[Callable[[Settings], Iterator[Statement]], ...] = (_scan, _steps, _alignment, _method, _output)
    statements = [statement for part in parts for statement in part(settings)]
    sources = {source.key: source for statement in statements for source in statement.sources}
    paragraph = " ".join(statement.as_text() for statement in statements)
    return MethodsText(paragraph, [sources[key] for key in sorted(sources)], settings)


def methods_text_of(path: Path) -> MethodsText:
    """Return the description of a result that lies in a file."""
    settings = read_record(path)
    try:
        (text := methods_text(settings)).as_text()
    except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        raise InputError(f"The record of {path} is damaged ({error!r}). Give the result as it was written.") from None
    return text


@errors_in_keywords
def describe(result: Result | str | Path, *, format: str = "text") -> str:
    """Return a methods paragraph for a publication, with every correction and its references.

    result: A `Result`, or a result's file or folder.
    format: "text" (default) for the paragraph and its reference list, or "bibtex" for the references alone.
    """
    format = one_of("--format", format, ("text", "bibtex"))
    text = methods_text(result.settings) if isinstance(result, Result) else methods_text_of(Path(result))
    return text.as_bibtex() if format == "bibtex" else text.as_text()
