"""String averaging (Censor, Elfving and Herman, 2001), applied to regularized ART."""

from dataclasses import dataclass

from ctrecon.methods.art import Art
from ctrecon.references import CENSOR_2001, CENSOR_2012, Statement


@dataclass(frozen=True, kw_only=True)
class Strings(Art):
    """ART along several strings of views from the same start. Each cycle ends with the mean of their results."""

    name = "strings"
    technique = Statement("regularized ART with string averaging", (CENSOR_2001, CENSOR_2012))
    lacks = ()
    always_has_strings = True
