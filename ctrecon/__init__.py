"""CT reconstruction on the CPU. The names here are the whole public interface."""

import importlib
import importlib.util
import os
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Each name is imported when first used, so that the command line answers at once.
_HOMES = {
    "Blob": "geometry.blobs",
    "ConeBeam": "geometry.trajectories",
    "DoseCase": "ctrecon.feasibility.planning",
    "FanBeam": "geometry.beams",
    "InputError": "geometry.checks",
    "ParallelBeam": "geometry.beams",
    "Phantom": "phantoms.phantom",
    "Problem": "ctrecon.feasibility.problem",
    "Projector": "ctrecon.api.projector",
    "Result": "ctrecon.result",
    "Scan": "ctrecon.prepare.scan",
    "Scores": "ctrecon.evaluation.scores",
    "Shape": "phantoms.shapes",
    "Solution": "ctrecon.feasibility.problem",
    "VectorBeam": "geometry.trajectories",
    "describe": "ctrecon.api.methods_text",
    "evaluate": "ctrecon.evaluation.scores",
    "find_center": "ctrecon.api.array_steps",
    "load": "ctrecon.api.loading",
    "load_matrad": "ctrecon.io.matrad",
    "load_phantom": "ctrecon.api.simulation",
    "load_problem": "ctrecon.io.problem_file",
    "normalize": "ctrecon.api.array_steps",
    "pixels_to_blobs": "ctrecon.feasibility.representation",
    "reconstruct": "ctrecon.api.reconstruction",
    "remove_rings": "ctrecon.api.array_steps",
    "remove_zingers": "ctrecon.api.array_steps",
    "retrieve_phase": "ctrecon.api.array_steps",
    "simulate": "ctrecon.api.simulation",
    "solve": "ctrecon.feasibility.solving",
}
__all__ = sorted(_HOMES)

if TYPE_CHECKING:
    from ctrecon.api.array_steps import find_center as find_center
    from ctrecon.api.array_steps import normalize as normalize
    from ctrecon.api.array_steps import remove_rings as remove_rings
    from ctrecon.api.array_steps import remove_zingers as remove_zingers
    from ctrecon.api.array_steps import retrieve_phase as retrieve_phase
    from ctrecon.api.loading import load as load
    from ctrecon.api.methods_text import describe as describe
    from ctrecon.api.projector import Projector as Projector
    from ctrecon.api.reconstruction import reconstruct as reconstruct
    from ctrecon.api.simulation import load_phantom as load_phantom
    from ctrecon.api.simulation import simulate as simulate
    from ctrecon.evaluation.scores import Scores as Scores
    from ctrecon.evaluation.scores import evaluate as evaluate
    from ctrecon.feasibility.planning import DoseCase as DoseCase
    from ctrecon.feasibility.problem import Problem as Problem
    from ctrecon.feasibility.problem import Solution as Solution
    from ctrecon.feasibility.representation import pixels_to_blobs as pixels_to_blobs
    from ctrecon.feasibility.solving import solve as solve
    from ctrecon.io.matrad import load_matrad as load_matrad
    from ctrecon.io.problem_file import load_problem as load_problem
    from ctrecon.prepare.scan import Scan as Scan
    from ctrecon.result import Result as Result
    from geometry.beams import FanBeam as FanBeam
    from geometry.beams import ParallelBeam as ParallelBeam
    from geometry.blobs import Blob as Blob
    from geometry.checks import InputError as InputError
    from geometry.trajectories import ConeBeam as ConeBeam
    from geometry.trajectories import VectorBeam as VectorBeam
    from phantoms.phantom import Phantom as Phantom
    from phantoms.shapes import Shape as Shape


def _refuse_clash(package: str, module: str) -> None:
    """Raise a clear error if a user's file or folder hides one of our two packages that have everyday names."""
    spec = importlib.util.find_spec(package)
    folders = list(spec.submodule_search_locations or ()) if spec else []
    if spec is None or any(os.path.exists(os.path.join(folder, module)) for folder in folders):
        return
    raise ImportError(
        f"{folders[0] if folders else spec.origin} hides the package {package!r}, which is a part of ctrecon. "
        f"Rename it, to my_{package} for example, or run from another folder.",
        name=__name__,
    )


_refuse_clash("geometry", "beams.py")
_refuse_clash("phantoms", "catalogue.py")


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ctrecon' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
