"""The publications that the steps and the methods cite, and the sentences in which they cite them."""

import unicodedata
from typing import NamedTuple


class Reference(NamedTuple):
    """One publication. Each author is "Surname, Initials", and `kind` is its BibTeX type."""

    authors: tuple[str, ...]
    year: int
    title: str
    venue: str
    volume: str = ""
    pages: str = ""
    doi: str = ""
    kind: str = "article"

    @property
    def _surnames(self) -> list[str]:
        return [author.split(",")[0] for author in self.authors]

    @property
    def citation(self) -> str:
        """The short form that stands in a sentence."""
        names = self._surnames
        return f"{' and '.join(names) if len(names) < 3 else names[0] + ' et al.'}, {self.year}"

    @property
    def key(self) -> str:
        """The BibTeX key, such as feldkamp1984."""
        name = unicodedata.normalize("NFKD", self._surnames[0].casefold())
        return "".join(letter for letter in name if letter.isascii() and letter.isalpha()) + str(self.year)

    def as_text(self) -> str:
        place = ", ".join(filter(None, (f"{self.venue} {self.volume}".strip(), self.pages)))
        return f"{', '.join(self.authors)} ({self.year}). {self.title}. {place}." + f" doi:{self.doi}" * bool(self.doi)

    def as_bibtex(self) -> str:
        fields = {
            "author": " and ".join(self.authors).replace("ß", r"{\ss}").replace("ü", r"{\"u}"),
            "title": f"{{{self.title}}}",  # The inner braces keep its capitals.
            {"article": "journal", "incollection": "booktitle"}[self.kind]: self.venue,
            "year": self.year,
            "volume": self.volume,
            "pages": self.pages.replace("-", "--"),
            "doi": self.doi,
        }
        lines = [f"  {name} = {{{value}}}," for name, value in fields.items() if value]
        return "\n".join([f"@{self.kind}{{{self.key},", *lines, "}"])


class Statement(NamedTuple):
    """One sentence of a methods paragraph, without its full stop, and the sources that it cites."""

    text: str
    sources: tuple[Reference, ...] = ()

    def as_text(self) -> str:
        cited = "; ".join(source.citation for source in self.sources)
        return f"{self.text} ({cited})." if cited else f"{self.text}."


ANDERSEN_KAK = Reference(
    ("Andersen, A. H.", "Kak, A. C."),
    1984,
    "Simultaneous algebraic reconstruction technique (SART): a superior implementation of the ART algorithm",
    "Ultrasonic Imaging",
    "6",
    "81-94",
    "10.1177/016173468400600107",
)
CENSOR_2001 = Reference(
    ("Censor, Y.", "Elfving, T.", "Herman, G. T."),
    2001,
    "Averaging strings of sequential iterations for convex feasibility problems",
    "Inherently Parallel Algorithms in Feasibility and Optimization and Their Applications",
    pages="101-114",
    kind="incollection",
)
CENSOR_2012 = Reference(
    ("Censor, Y.", "Chen, W.", "Combettes, P. L.", "Davidi, R.", "Herman, G. T."),
    2012,
    "On the effectiveness of projection methods for convex feasibility problems with linear inequality constraints",
    "Computational Optimization and Applications",
    "51",
    "1065-1088",
)
CHAMBOLLE_POCK = Reference(
    ("Chambolle, A.", "Pock, T."),
    2011,
    "A first-order primal-dual algorithm for convex problems with applications to imaging",
    "Journal of Mathematical Imaging and Vision",
    "40",
    "120-145",
    "10.1007/s10851-010-0251-1",
)
FELDKAMP = Reference(
    ("Feldkamp, L. A.", "Davis, L. C.", "Kress, J. W."),
    1984,
    "Practical cone-beam algorithm",
    "Journal of the Optical Society of America A",
    "1",
    "612-619",
    "10.1364/JOSAA.1.000612",
)
GILBERT = Reference(
    ("Gilbert, P.",),
    1972,
    "Iterative methods for the three-dimensional reconstruction of an object from projections",
    "Journal of Theoretical Biology",
    "36",
    "105-117",
    "10.1016/0022-5193(72)90180-4",
)
GORDON = Reference(
    ("Gordon, R.", "Bender, R.", "Herman, G. T."),
    1970,
    "Algebraic reconstruction techniques (ART) for three-dimensional electron microscopy and X-ray photography",
    "Journal of Theoretical Biology",
    "29",
    "471",
)
GURSOY = Reference(
    (
        *("Gürsoy, D.", "Hong, Y. P.", "He, K.", "Hujsak, K.", "Yoo, S.", "Chen, S.", "Li, Y.", "Ge, M."),
        *("Miller, L. M.", "Chu, Y. S.", "De Andrade, V.", "He, K.", "Cossairt, O.", "Katsaggelos, A. K."),
        "Jacobsen, C.",
    ),
    2017,
    "Rapid alignment of nanotomography data using joint iterative reconstruction and reprojection",
    "Scientific Reports",
    "7",
    "11818",
    "10.1038/s41598-017-12141-9",
)
HENDRIKSEN = Reference(
    ("Hendriksen, A. A.", "Pelt, D. M.", "Batenburg, K. J."),
    2020,
    "Noise2Inverse: self-supervised deep convolutional denoising for tomography",
    "IEEE Transactions on Computational Imaging",
    "6",
    "1320-1335",
    "10.1109/TCI.2020.3019647",
)
KACHELRIESS = Reference(
    ("Kachelrieß, M.", "Sourbelle, K.", "Kalender, W. A."),
    2006,
    "Empirical cupping correction: a first-order raw data precorrection for cone-beam computed tomography",
    "Medical Physics",
    "33",
    "1269-1274",
    "10.1118/1.2188076",
)
LEWITT = Reference(
    ("Lewitt, R. M.",),
    1990,
    "Multidimensional digital image representations using generalized Kaiser-Bessel window functions",
    "Journal of the Optical Society of America A",
    "7",
    "1834-1846",
)
OSULLIVAN = Reference(
    ("O'Sullivan, J. D.",),
    1985,
    "A fast sinc function gridding algorithm for Fourier inversion in computer tomography",
    "IEEE Transactions on Medical Imaging",
    "4",
    "200-207",
    "10.1109/TMI.1985.4307723",
)
PAGANIN = Reference(
    ("Paganin, D.", "Mayo, S. C.", "Gureyev, T. E.", "Miller, P. R.", "Wilkins, S. W."),
    2002,
    "Simultaneous phase and amplitude extraction from a single defocused image of a homogeneous object",
    "Journal of Microscopy",
    "206",
    "33-40",
    "10.1046/j.1365-2818.2002.01010.x",
)
RUDIN = Reference(
    ("Rudin, L. I.", "Osher, S.", "Fatemi, E."),
    1992,
    "Nonlinear total variation based noise removal algorithms",
    "Physica D",
    "60",
    "259-268",
    "10.1016/0167-2789(92)90242-F",
)
TITARENKO = Reference(
    ("Titarenko, S.", "Withers, P. J.", "Yagola, A."),
    2010,
    "An analytical formula for ring artefact suppression in X-ray tomography",
    "Applied Mathematics Letters",
    doi="10.1016/j.aml.2010.08.022",
)
VAN_NIEUWENHOVE = Reference(
    ("Van Nieuwenhove, V.", "De Beenhouwer, J.", "De Carlo, F.", "Mancini, L.", "Marone, F.", "Sijbers, J."),
    2015,
    "Dynamic intensity normalization using eigen flat fields in X-ray imaging",
    "Optics Express",
    "23",
    "27975-27989",
    "10.1364/OE.23.027975",
)
VO = Reference(
    ("Vo, N. T.", "Atwood, R. C.", "Drakopoulos, M."),
    2018,
    "Superior techniques for eliminating ring artifacts in X-ray micro-tomography",
    "Optics Express",
    "26",
    "28396-28412",
    "10.1364/OE.26.028396",
)
