"""The two themes. The curves' colours are Okabe and Ito's and Tol's, made for the colour-blind."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass

from PySide6.QtGui import QColor, QPalette

# Each beamformer keeps its place in a theme's `curves`, unless another has taken it.
_USUAL_PLACES = (
    "rcb-mjio-rls",
    "das",
    "rcb-mjio-sg",
    "mvdr",
    "mvdr-mjio-rls",
    "mvdr-mjio-sg",
    "reconstruct",
    "rcb",
    "mvdr-sg",
    "rcb-krylov",
    "mvdr-krylov",
)


@dataclass(frozen=True)
class Theme:
    name: str
    window: str
    plot: str
    text: str
    muted: str
    grid: str
    accent: str
    selection: str
    wanted: str
    interferer: str
    warning: str
    curves: tuple[str, ...]

    def palette(self) -> QPalette:
        palette = QPalette(
            QColor(self.grid if self.name == "dark" else self.window), QColor(self.window)
        )
        role = QPalette.ColorRole
        roles = {
            self.text: (
                role.WindowText,
                role.Text,
                role.ButtonText,
                role.ToolTipText,
                role.HighlightedText,
            ),
            self.plot: (role.Base, role.ToolTipBase),
            self.selection: (role.Highlight,),
            self.window: (role.AlternateBase,),
            self.accent: (role.Link, role.Accent),
            self.muted: (role.PlaceholderText,),
        }
        for colour, names in roles.items():
            for name in names:
                palette.setColor(name, QColor(colour))
        for name in roles[self.text]:
            palette.setColor(QPalette.ColorGroup.Disabled, name, faded(self.muted, 0.7))
        return palette

    def style_sheet(self) -> str:
        """What a palette cannot say. Without it, an empty tick box vanishes in the dark."""
        outline = (
            f"border: 1px solid {self.muted}; background: {self.plot}; width: 12px; height: 12px"
        )
        return (
            f"QCheckBox::indicator:unchecked, QListView::indicator:unchecked {{ {outline} }}"
            f"QRadioButton::indicator:unchecked {{ {outline}; border-radius: 7px }}"
            "QToolBar { border: none }"
        )


DARK = Theme(
    "dark", window="#22262c", plot="#14171b", text="#e8eaed", muted="#9aa3ad", grid="#353b44",
    accent="#6cb6ff", selection="#2f4f73", wanted="#e8eaed", interferer="#ff6b6b",
    warning="#f0b429",
    curves=("#56B4E9", "#9aa3ad", "#1fc79b", "#f2701d", "#F0E442", "#e08fbd", "#8f86ff",
            "#c9a27e", "#E69F00", "#BBCC33", "#99DDFF"),
)  # fmt: skip
LIGHT = Theme(
    "light", window="#eff1f4", plot="#ffffff", text="#1c2128", muted="#59636e", grid="#dde1e6",
    accent="#0b62c4", selection="#b9d6f7", wanted="#1c2128", interferer="#c62828",
    warning="#9a6700",
    curves=("#0072B2", "#7d8590", "#009E73", "#D55E00", "#b38f00", "#CC79A7", "#332288",
            "#7a4a1d", "#882255", "#6b7a12", "#56B4E9"),
)  # fmt: skip
THEMES = {theme.name: theme for theme in (DARK, LIGHT)}


@functools.cache
def faded(colour: str, opacity: float) -> QColor:
    result = QColor(colour)
    result.setAlphaF(opacity)
    return result


class Look:
    """What all views share, so that a beamformer has one colour everywhere."""

    def __init__(self) -> None:
        self.theme = DARK
        self.scale = 1.0
        """Of type and lines: larger for an audience."""
        self._places: dict[str, int] = {}

    def assign(self, titles: Iterable[str]) -> None:
        """Give colours to these beamformers. One that had a colour keeps it."""
        titles = list(titles)
        places = {title: self._places[title] for title in titles if title in self._places}
        for title in sorted(titles, key=lambda title: title not in _USUAL_PLACES):
            if title not in places:
                name = title.partition("?")[0]
                usual = [_USUAL_PLACES.index(name)] if name in _USUAL_PLACES else []
                order = [*usual, 0, 3, 2, *range(4, len(_USUAL_PLACES)), 1]
                free = (place for place in order if place not in places.values())
                places[title] = next(free, len(places) % len(_USUAL_PLACES))
        self._places = places

    def colour(self, title: str) -> str:
        place = self._places.get(title, _USUAL_PLACES.index(title) if title in _USUAL_PLACES else 1)
        return self.theme.curves[place]
