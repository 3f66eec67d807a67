"""Open users' files, and decode text as editors and spreadsheets really save it."""

import codecs
from pathlib import Path

from drivers.support.errors import InputError

MAX_TEXT_BYTES = 64 * 2**20

# UTF-32's marks come first because they begin with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def existing_file(path: str | Path) -> Path:
    """`path`, once it is known to be a readable file."""
    path = Path(path).expanduser()
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file inside it.")
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a file. For a serial port, write serial:{path}.")
        path.open("rb").close()
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    return path


def detect_encoding(start: bytes) -> str:
    """The encoding of a file that begins with `start`; what is not Unicode is Windows-1252."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as the zero byte beside each ASCII character.
    if start[1::2].count(0) > len(start) // 4:
        return "utf-16-le"
    if start[0::2].count(0) > len(start) // 4:
        return "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def read_text(path: str | Path) -> str:
    """The whole of a small text file, with every line ending as a line feed."""
    path = existing_file(path)
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise InputError(
            f"{path} is past the {MAX_TEXT_BYTES >> 20} MB limit for a settings file. "
            "Check that it is the right file."
        )
    raw = path.read_bytes()
    text = raw.decode(detect_encoding(raw), errors="replace").lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Check that it is the right file.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def csv_text(cell: str) -> str:
    """A user's text, guarded so that a spreadsheet shows it and does not run it as a formula."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
