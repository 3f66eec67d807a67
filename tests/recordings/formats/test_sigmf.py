import json
import tarfile

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from drivers.source import Event
from drivers.support.errors import InputError
from recordings.exporting import Samples, write_samples
from recordings.importing import ChoiceNeeded
from recordings.reader import Gap, Recording
from testbench.stream.description import assumed_array
from tests.recordings.making import START_S, eventful_blocks, noise, record

X = noise((600, 3))
ALONG_Y = [{"point": [0, 0.15 * m, 0]} for m in range(3)]


def save(folder, name="a", data=X, captures=({},), annotations=(), **facts):
    """Keys are given with `_` for `:`, and a capture starts at 0 unless it says otherwise."""

    def keyed(item):
        return {key.replace("_", ":", 1): value for key, value in item.items()}

    facts = {"core_datatype": "cf32_le", "core_version": "1.2.0", "core_num_channels": 3} | facts
    meta = {
        "global": keyed(facts),
        "captures": [keyed({"core_sample_start": 0} | capture) for capture in captures],
        "annotations": [keyed(annotation) for annotation in annotations],
    }
    (folder / f"{name}.sigmf-data").write_bytes(bytes(data.data if hasattr(data, "data") else data))
    (folder / f"{name}.sigmf-meta").write_text(json.dumps(meta))
    return folder / f"{name}.sigmf-meta"


def export(source, output):
    with Recording(source) as recording:
        write_samples(Samples.of(recording, recording.info), output)
    return output


def test_captures_become_gaps_and_retunes(imported, tmp_path):
    captures = [
        {"core_global_index": 1000, "core_frequency": 1e9, "core_datetime": "2023-11-14T22:13:20Z"},
        {"core_sample_start": 100, "core_global_index": 1150},
        {
            "core_sample_start": 200,
            "core_frequency": 2e9,
            "core_datetime": "2023-11-14T22:13:20.25Z",
        },
        {"core_sample_start": 300, "core_datetime": "2023-11-14T22:13:25.0Z"},
    ]
    path = save(tmp_path, captures=captures, core_sample_rate=1000)
    result = imported(path, path.with_suffix(".sigmf-data"))
    assert_array_equal(result.samples, X)
    assert result.gaps == [Gap(100, 50), Gap(300, None)]
    assert result.events == [(200, Event("retune", {"carrier_hz": 2e9}))]
    assert (result.info.carrier_hz, result.start_time_s) == (1e9, START_S)


def test_a_foreign_data_file_with_headers_and_an_offset(imported, tmp_path):
    (tmp_path / "raw.bin").write_bytes(
        b"ab" + X[:100].tobytes() + b"cde" + X[100:].tobytes() + b"f"
    )
    captures = [
        {"core_sample_start": 5000, "core_header_bytes": 2},
        {"core_sample_start": 5100, "core_header_bytes": 3},
    ]
    facts = {"core_dataset": "raw.bin", "core_trailing_bytes": 1, "core_offset": 5000}
    result = imported(save(tmp_path, data=b"", captures=captures, core_sha512="0", **facts))
    assert_array_equal(result.samples, X)
    assert (result.gaps, result.warnings) == ([], "")


def test_a_wrong_hash_is_reported(imported, tmp_path):
    assert "SHA-512" in imported(save(tmp_path, core_sha512="0")).warnings


@pytest.mark.parametrize("azimuth_deg", [-40, 0, 25])
def test_a_third_partys_line_has_its_source_at_90_less_the_azimuth(imported, tmp_path, azimuth_deg):
    capture = {"core_frequency": 1e9, "spatial_element_geometry": ALONG_Y}
    note = {"core_sample_start": 7, "spatial_signal_azimuth": azimuth_deg}
    result = imported(save(tmp_path, captures=[capture], annotations=[note]))
    # By SigMF's own rule, the direction of the source is (cos az, -sin az, 0).
    path_m = 0.15 * np.arange(3) * -np.sin(np.radians(azimuth_deg))
    steering = assumed_array(result.info).steering(90 - azimuth_deg)
    assert_allclose(steering, np.exp(2j * np.pi * path_m * 1e9 / 299_792_458))
    assert [(row, e.data["angle_deg"]) for row, e in result.events] == [(7, 90 - azimuth_deg)]
    again = json.loads(export(tmp_path / "imported.h5", tmp_path / "b.sigmf-meta").read_text())
    assert again["captures"][0]["spatial:element_geometry"] == ALONG_Y
    assert again["annotations"][0]["spatial:signal_azimuth"] == azimuth_deg


@pytest.mark.parametrize("points", ["text", ALONG_Y[:2], [*ALONG_Y[:2], {"unknown": True}]])
def test_a_geometry_that_is_not_whole_is_left_out(imported, tmp_path, points):
    result = imported(save(tmp_path, captures=[{"spatial_element_geometry": points}]))
    assert result.info.geometry is None and "left out" in result.warnings


@pytest.mark.parametrize("stream", [lambda n: {"name": n, "hash": ""}, lambda n: [n, ""]])
@pytest.mark.parametrize("archived", [False, True])
def test_a_collection_with_geometry_and_phase_offsets(imported, tmp_path, stream, archived):
    for m, name in enumerate("cab"):
        captures = [{"spatial_phase_offset": 90 * m}]
        save(tmp_path, name, X[:, m] * 1j**m, captures, core_num_channels=1)
    collection = {"core:streams": list(map(stream, "cab")), "spatial:element_geometry": ALONG_Y}
    (path := tmp_path / "all.sigmf-collection").write_text(json.dumps({"collection": collection}))
    if archived:
        with tarfile.open(path := tmp_path / "all.sigmf", "w") as archive:
            for file in tmp_path.glob("*.sigmf-*"):
                archive.add(file, f"{file.stem}/{file.name}")
    result = imported(path)
    assert_allclose(result.samples, X, atol=1e-6)
    assert result.info.geometry.positions[:, 0].tolist() == [0, -0.15, -0.3]


def test_an_archive_of_unrelated_recordings_asks_which(imported, tmp_path):
    with tarfile.open(tmp_path / "two.sigmf", "w") as archive:
        for name, data in (("a", X), ("b", 2 * X)):
            for suffix in (".sigmf-meta", ".sigmf-data"):
                archive.add(save(tmp_path, name, data).with_suffix(suffix), name + suffix)
    with pytest.raises(ChoiceNeeded, match=r"a \| b"):
        imported(tmp_path / "two.sigmf")
    assert_array_equal(imported(tmp_path / "two.sigmf", variable="b").samples, 2 * X)


def test_nothing_outside_the_folder_is_read(imported, tmp_path):
    (inside := tmp_path / "inside").mkdir()
    secret = save(tmp_path, "secret").with_suffix(".sigmf-data")
    names = ("../secret.sigmf-data", str(secret), "..\\secret.sigmf-data")
    paths = [save(inside, f"n{n}", core_dataset=name) for n, name in enumerate(names)]
    paths.append(save(inside, "linked"))
    (link := inside / "linked.sigmf-data").unlink()
    link.symlink_to(secret)
    paths.append(inside / "c.sigmf-collection")
    paths[-1].write_text(json.dumps({"collection": {"core:streams": [{"name": "../secret"}]}}))
    with tarfile.open(inside / "t.sigmf", "w") as archive:
        archive.add(link, link.name)
        archive.add(paths[3], paths[3].name)
    for path in [*paths, inside / "t.sigmf"]:
        with pytest.raises(InputError, match="refused"):
            imported(path)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"core_num_channels": 10**12}, "limit"),
        ({"core_num_channels": 7}, "truncated"),
        ({"core_datatype": "cf128"}, "core:datatype"),
        ({"core_datatype": None}, "damaged"),
        ({"captures": [{}, {"core_sample_start": 10**15}]}, "truncated"),
        ({"captures": [{"core_header_bytes": -24}]}, "negative"),
    ],
)
def test_faulty_metadata(imported, tmp_path, changes, words):
    with pytest.raises(InputError, match=words):
        imported(save(tmp_path, **changes))


@pytest.mark.outside
@pytest.mark.parametrize("archived", [False, True])
@pytest.mark.parametrize(
    ("datatype", "scale"), [("cf32_le", 1), ("ci16_le", 2**15), ("rf32_le", 1)]
)
def test_what_the_sigmf_library_writes(imported, tmp_path, archived, datatype, scale):
    import sigmf

    noise((600, 6), "i2" if scale > 1 else "f4").tofile(tmp_path / "a.sigmf-data")
    facts = {"core:datatype": datatype, "core:num_channels": 3, "core:sample_rate": 1e6}
    made = sigmf.SigMFFile(data_file=tmp_path / "a.sigmf-data", global_info=facts)
    made.add_capture(0, {"core:frequency": 9e8})
    made.tofile(path := tmp_path / ("b.sigmf" if archived else "a.sigmf-meta"))
    result = imported(path)
    assert_array_equal(result.samples / scale, made.read_samples())
    assert (result.info.sample_rate_hz, result.info.carrier_hz, result.warnings) == (1e6, 9e8, "")


@pytest.mark.outside
def test_a_collection_from_the_sigmf_library(imported, tmp_path):
    import sigmf

    names = [save(tmp_path, f"ch{m}", X[:, m].copy(), core_num_channels=1).name for m in range(3)]
    sigmf.SigMFCollection(names, base_path=tmp_path).tofile(tmp_path / "all")
    assert_array_equal(imported(tmp_path / "all.sigmf-collection").samples, X)


@pytest.mark.outside
@pytest.mark.filterwarnings("error::DeprecationWarning")
@pytest.mark.parametrize("name", ["b.sigmf-meta", "b.sigmf"])
def test_the_sigmf_library_validates_and_reads_an_export(tmp_path, name):
    import sigmf

    path = export(record(tmp_path / "a.h5", eventful_blocks()), tmp_path / name)
    read = sigmf.fromfile(str(path))
    read.validate()
    assert_array_equal(read.read_samples(), X)
    assert [capture["core:global_index"] for capture in read.get_captures()] == [0, 250, 450]


def test_calibration_captures_are_kept_apart_from_the_data(imported, tmp_path):
    marked = {"spatial_calibration": {"caltype": "tone"}}
    captures = [marked, {"core_sample_start": 100}, {"core_sample_start": 300} | marked]
    path = save(tmp_path, data=X.astype("c8"), captures=[*captures, {"core_sample_start": 350}])
    result = imported(path)
    assert_allclose(result.samples, np.r_[X[100:300], X[350:]], rtol=1e-6)
    assert result.gaps == [Gap(200, 50)]
    assert "--variable calibration" in result.warnings
    alone = imported(path, variable="calibration")
    assert_allclose(alone.samples, np.r_[X[:100], X[300:350]], rtol=1e-6)
    assert "All of" in imported(save(tmp_path, data=X.astype("c8"), captures=[marked])).warnings


def test_a_bearing_goes_before_an_azimuth(imported, tmp_path):
    both = {"spatial_signal_azimuth": 10, "spatial_signal_bearing": {"azimuth": 25}}
    result = imported(save(tmp_path, annotations=[{"core_sample_start": 0} | both]))
    assert [event.data["angle_deg"] for _, event in result.events] == [65]
