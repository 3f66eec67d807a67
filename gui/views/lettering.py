"""Text that is laid out once, since that costs more than to draw it."""

import functools

from PySide6.QtCore import QSizeF, Qt
from PySide6.QtGui import QFont, QFontMetrics, QPainter, QPixmap, QStaticText

from gui.theme import faded

_KEPT = 256


class Lettering:
    def __init__(self, font: QFont) -> None:
        self.font, self._metrics = font, QFontMetrics(font)
        self.laid_out = functools.lru_cache(_KEPT)(self._laid_out)
        self.tag = functools.lru_cache(_KEPT // 8)(self._tag)
        self.shortened = functools.lru_cache(_KEPT)(self._shortened)

    def _laid_out(self, text: str) -> tuple[QStaticText, float, float]:
        """With its width and height."""
        line = QStaticText(text)
        line.setTextFormat(Qt.TextFormat.PlainText)
        size = QSizeF(self._metrics.size(Qt.TextFlag.TextSingleLine, text))
        return line, size.width(), size.height()

    def _tag(self, text: str, colour: str, ground: str, pixel_ratio: float) -> QPixmap:
        """On a ground that lets a little through."""
        line, width, height = self.laid_out(text)
        picture = QPixmap((QSizeF(width, height) * pixel_ratio).toSize())
        picture.setDevicePixelRatio(pixel_ratio)
        picture.fill(faded(ground, 0.85))
        with QPainter(picture) as painter:
            painter.setFont(self.font)
            painter.setPen(faded(colour, 1))
            painter.drawStaticText(0, 0, line)
        return picture

    def _shortened(self, text: str, pixels: int) -> str:
        return self._metrics.elidedText(text, Qt.TextElideMode.ElideMiddle, pixels)
