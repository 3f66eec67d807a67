import pytest

from drivers.support.errors import StorageError
from drivers.support.outputs import check_output, new_file, unused_name


@pytest.mark.parametrize("failure", [KeyboardInterrupt, ValueError, OSError])
def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, failure):
    (path := tmp_path / "kept.json").write_text("old")
    with pytest.raises((failure, StorageError)), new_file(path, force=True) as scratch:
        scratch.write_text("half")
        raise failure
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_force_never_replaces_an_input(tmp_path):
    (path := tmp_path / "only.h5").write_text("samples")
    (tmp_path / "link.h5").hardlink_to(path)
    with pytest.raises(StorageError, match="also an input"):
        check_output(path, force=True, inputs=[tmp_path / "link.h5"])


def test_an_unused_name_avoids_its_twins(tmp_path):
    (tmp_path / "demo.h5").touch()
    (tmp_path / "demo-2.png").touch()
    assert unused_name(tmp_path / "demo.h5", ".png").name == "demo-3.h5"


def test_what_cannot_be_made_again_is_kept_when_its_place_is_taken(tmp_path):
    with (
        pytest.raises(StorageError, match=r"saved as .*a-2\.h5"),
        new_file(tmp_path / "a.h5", is_precious=True) as scratch,
    ):
        scratch.write_text("ours")
        (tmp_path / "a.h5").write_text("theirs")
    assert [path.read_text() for path in sorted(tmp_path.iterdir())] == ["ours", "theirs"]
