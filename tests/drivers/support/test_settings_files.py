import pytest

from drivers.emulator import load_scenario
from drivers.support.errors import InputError

TEXT = """description = "Café, 2° off"
[array]
elements = 4
spacing_wavelengths = 0.5
[[sources]]
angle_deg = -60
waveform = "tone"
"""


def loaded(tmp_path, raw, name="scene.toml"):
    (tmp_path / name).write_bytes(raw)
    return load_scenario(tmp_path / name)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_every_encoding_and_line_ending_reads_alike(tmp_path, encoding, ending):
    saved = TEXT.replace("\n", ending).encode(encoding)
    assert loaded(tmp_path, saved, "SCENE.TOML") == loaded(tmp_path, TEXT.encode())


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("elements", "Elements"),
        ("angle_deg", "Angle-Deg"),
        ('"tone"', "“Tone”"),
        ("= -60", "=\xa0−60"),
        ("[array]", "\n\n[ARRAY]  "),
    ],
)
def test_typing_habits_change_nothing(tmp_path, old, new):
    assert loaded(tmp_path, TEXT.replace(old, new).encode()) == loaded(tmp_path, TEXT.encode())


def test_a_stray_byte_or_a_comment_in_another_code_page_changes_nothing(tmp_path):
    mixed = TEXT.encode().replace("°".encode(), b"\xb0") + "# Решётка".encode("cp1251")
    assert loaded(tmp_path, mixed) == loaded(tmp_path, TEXT.encode())


@pytest.mark.parametrize(
    ("raw", "words"),
    [
        (TEXT.replace("0.5", "0,5").encode(), r"(?s)line 4.*decimals with a point"),
        (b"My array\n" + TEXT.encode(), r"(?s)line 1.*# before a title"),
        (b'description = "C:\\data"', "single quotes"),
        (TEXT.replace("elements = 4", "elements = 4\nELEMENTS = 5").encode(), "given twice"),
        (TEXT.replace("0.5", "nan").encode(), "finite"),
        (TEXT.replace("Café, 2°", "Решётка").encode("cp1251"), "line 1.*UTF-8"),
        (b"", "array: this key is missing"),
        (b"\x89HDF\r\n\x1a\n\0\0\0\0\0\x08", "not"),
        (b"a = " + b"[" * 5000, "nested|TOML"),
    ],
)
def test_a_faulty_file_is_named_with_its_remedy(tmp_path, raw, words):
    with pytest.raises(InputError, match=words) as refusal:
        loaded(tmp_path, raw)
    assert "scene.toml" in str(refusal.value)
