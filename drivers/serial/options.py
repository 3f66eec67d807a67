"""The options of a `serial:` address, and the parser that they describe."""

from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeInt, PositiveFloat, field_validator, model_validator

from drivers.live import LinkOptions
from drivers.live.options import Channels, NumberType, sample_type
from drivers.serial.frame import FrameParser
from drivers.serial.parser import Parser
from drivers.serial.serialplot import BinaryParser, FramedParser, Framing, Layout
from drivers.serial.text import TextParser
from drivers.support.errors import InputError
from drivers.support.models import ANY_CASE

_LAYOUT_KEYS = {"iq", "type", "byte_order"}
_KEYS_OF_FORMAT = {
    "cobs": set(),
    "text": {"iq", "delimiter", "prefix", "hex"},
    "binary": _LAYOUT_KEYS | {"skip_bytes"},
    "framed": _LAYOUT_KEYS | {"sync", "size_bytes", "payload_bytes", "checksum"},
}
FORMATS = tuple(_KEYS_OF_FORMAT)


class SerialOptions(LinkOptions):
    format: Annotated[Literal["cobs", "text", "binary", "framed"], ANY_CASE] = "cobs"
    baud: Annotated[int, Field(gt=0, lt=2**31)] = 115_200
    channels: Channels | None = None
    sample_rate_hz: PositiveFloat | None = None
    full_scale: PositiveFloat | None = None
    iq: bool = False
    delimiter: Annotated[str, Field(min_length=1)] | None = None
    prefix: str = ""
    hex: bool = False
    type: NumberType | None = None
    byte_order: Annotated[Literal["little", "big"], ANY_CASE] = "little"
    skip_bytes: NonNegativeInt = 0
    sync: str = "AABB"
    size_bytes: Annotated[int, Field(ge=1, le=2)] = 1
    payload_bytes: Annotated[int, Field(ge=1, le=65535)] | None = None
    checksum: bool = False

    @field_validator("sync")
    @classmethod
    def _is_hexadecimal(cls, sync: str) -> str:
        digits = sync.lower().replace("0x", "").replace(",", "")
        try:
            if bytes.fromhex(digits):
                return digits
        except ValueError:
            pass
        raise InputError(f"write the bytes in hexadecimal, as in sync=AABB, not {sync!r}.")

    @model_validator(mode="after")
    def _suit_the_format(self) -> Self:
        for key in sorted(self.model_fields_set - _KEYS_OF_FORMAT[self.format]):
            owners = [f"format={name}" for name, keys in _KEYS_OF_FORMAT.items() if key in keys]
            if owners:
                raise InputError(f"{key} goes with {' or '.join(owners)}. Add that, or drop {key}.")
        if self.format in ("binary", "framed"):
            row_bytes = self._layout().row_bytes
            if (self.payload_bytes or 0) % row_bytes:
                raise InputError(f"payload_bytes must be a multiple of a snapshot's {row_bytes}.")
        return self

    def _layout(self) -> Layout:
        if self.channels is None or self.type is None:
            raise InputError(
                f"format={self.format} does not describe its samples. "
                "Add both channels and type, as in &channels=4&type=int16."
            )
        return Layout(self.channels, sample_type(self.type, self.iq), self.byte_order)

    def parser(self) -> Parser:
        if self.format == "cobs":
            return FrameParser()
        if self.format == "text":
            return TextParser(self.channels, self.iq, self.delimiter, self.prefix, self.hex)
        if self.format == "binary":
            return BinaryParser(self._layout(), self.skip_bytes)
        sync = bytes.fromhex(self.sync)
        framing = Framing(sync, self.size_bytes, self.payload_bytes, self.checksum)
        return FramedParser(self._layout(), framing)
