"""The flags that send a beam to other equipment."""

from dataclasses import asdict, dataclass
from typing import Annotated, Any

import typer


def _sink(text: str) -> Any:
    return typer.Option(help=text, metavar="SINK", rich_help_panel="Outputs")


@dataclass(frozen=True)
class OutputFlags:
    output_to: Annotated[
        list[str] | None,
        _sink("Send the first beam's signal to audio:DEVICE or zmq:tcp://HOST:PORT."),
    ] = None
    weights_to: Annotated[
        list[str] | None, _sink("Send its weights to udp://HOST:PORT, serial:PORT or zmq:tcp://…")
    ] = None

    def choices(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if value}
