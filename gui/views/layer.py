"""The widget that covers a plot's data area, and on which its view paints."""

from collections.abc import Callable

import pyqtgraph as pg
from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QPainter, QPaintEvent, QPixmap
from PySide6.QtWidgets import QWidget

Draw = Callable[[QPainter], None]


class Layer(QWidget):
    """It is opaque and lies outside the scene, so a new frame repaints neither axes nor parents.

    What `draw_ground` paints is kept for as long as `ground_state` gives the same, but not None.
    """

    def __init__(
        self, view: pg.PlotWidget, ground_state: Callable[[], object], draw_ground: Draw, draw: Draw
    ) -> None:
        super().__init__(view.viewport())
        self._view, self._box = view, view.plotItem.getViewBox()
        self._ground_state, self._draw_ground, self._draw = ground_state, draw_ground, draw
        self._origin = QPointF()
        self._ground, self._drawn_for = QPixmap(), object()
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self._box.geometryChanged.connect(self._fit)

    def _fit(self) -> None:
        area = self._view.viewportTransform().mapRect(self._box.mapRectToScene(self._box.rect()))
        self.setGeometry(area.toRect().adjusted(1, 0, 0, 0))  # clear of the left axis's line
        self._origin, self._drawn_for = area.topLeft() - self.pos().toPointF(), None
        self._view.viewport().update()  # an axis that has moved leaves pieces of itself behind

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            if (state := self._ground_state()) is None:
                self._paint_ground(painter)
            else:
                painter.drawPixmap(0, 0, self._kept_ground(state))
                self._prepare(painter)
            self._draw(painter)

    def _kept_ground(self, state: object) -> QPixmap:
        ratio = self.devicePixelRatioF()
        if (state, ratio) != self._drawn_for:
            if self._ground.size() != (size := self.size() * ratio):
                self._ground = QPixmap(size)
            self._ground.setDevicePixelRatio(ratio)
            with QPainter(self._ground) as painter:
                self._paint_ground(painter)
            self._drawn_for = state, ratio
        return self._ground

    def _paint_ground(self, painter: QPainter) -> None:
        painter.fillRect(self.rect().adjusted(0, 0, 1, 1), self._view.backgroundBrush())
        self._prepare(painter)
        self._draw_ground(painter)

    def _prepare(self, painter: QPainter) -> None:
        painter.translate(self._origin)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
