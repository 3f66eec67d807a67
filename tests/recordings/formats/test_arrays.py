"""NumPy, MAT and HDF5 files: finding the variable and the axes, and refusing what is unsafe."""

import io
import pickle
import struct
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from drivers.samples import as_numbers, iq_type
from drivers.support.errors import InputError
from recordings.importing import ChoiceNeeded
from tests.recordings.making import eventful_blocks, noise, record

X = noise((5000, 4))


def save_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        file.update(variables)


SAVERS = {
    "a.npz": lambda path, variables: np.savez(path, **variables),
    "packed.npz": lambda path, variables: np.savez_compressed(path, **variables),
    "a.mat": scipy.io.savemat,
    "PACKED.MAT": lambda path, v: scipy.io.savemat(path, v, False, do_compression=True),
    "a.h5": save_hdf5,
}


@pytest.fixture(params=SAVERS)
def saved(request, tmp_path):
    def save(**variables):
        SAVERS[request.param](tmp_path / request.param, variables)
        return tmp_path / request.param

    return save


@pytest.fixture
def npy(tmp_path):
    def save(array, name="a.npy"):
        np.save(tmp_path / name, array)
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    "dtype", ["u1", "i2", ">i4", "f2", "f4", ">c8", "c16", iq_type("i2")], ids=str
)
@pytest.mark.parametrize(
    "layout", [np.asarray, np.transpose, np.asfortranarray, lambda x: x.T.copy()]
)
def test_npy_of_any_type_and_layout(imported, npy, dtype, layout):
    samples = noise((5000, 3), dtype)
    result = imported(npy(layout(samples)))
    assert_array_equal(result.samples, as_numbers(samples))
    assert result.info.dtype == ("f4" if dtype == "f2" else samples.dtype.newbyteorder("="))


def test_channels_that_lie_far_apart_are_read_a_few_at_a_time(imported, npy, monkeypatch):
    monkeypatch.setattr("recordings.formats.npy._MAPPED_BYTES", 3 * X[:, 0].nbytes)
    assert_array_equal(imported(npy(X.T.copy())).samples, X)


def test_the_samples_are_found_among_settings_and_a_time_axis(imported, saved):
    result = imported(saved(t=np.arange(5000.0), iq=X.T, Fs=2e6, fc=9e8, angles=np.ones((3, 3))))
    assert_array_equal(result.samples, X)
    assert (result.info.sample_rate_hz, result.info.carrier_hz) == (2e6, 9e8)
    assert "variable iq" in result.chosen and "axis 0" in result.chosen


def test_rivals_are_listed_and_every_choice_works(imported, saved):
    path = saved(on=X, off=2 * X)
    with pytest.raises(ChoiceNeeded, match=r"--variable: off \(5000 × 4") as doubt:
        imported(path)
    for choice, scale in zip(doubt.value.choices, (2, 1), strict=True):
        assert_array_equal(imported(path, **{doubt.value.option: choice.value}).samples, scale * X)
    with pytest.raises(ChoiceNeeded, match="no array of numbers called 'of'"):
        imported(path, variable="of")


@pytest.mark.parametrize("variable", [None, "f_*"])
def test_numbered_frames_are_joined_in_natural_order(imported, saved, variable):
    frames = {f"f_{n + 1}": frame for n, frame in enumerate(np.split(X, range(454, 5000, 454)))}
    assert_array_equal(imported(saved(**frames), variable=variable).samples, X)


def test_vectors_become_channels_and_halves_become_iq(imported, saved):
    assert_array_equal(imported(saved(**{f"ch{m}": X[:, m] for m in range(4)})).samples, X)
    parts = saved(re=X.real, im=X.imag)
    assert_array_equal(imported(parts, variable="re,im", join="channels", iq="halves").samples, X)


def test_a_squarish_array_needs_its_axis_named(imported, npy):
    with pytest.raises(ChoiceNeeded, match=r"0 \(8 channels\) \| 1 \(4 channels\)"):
        imported(npy(X[:8]))
    assert_array_equal(imported(npy(X[:8]), channel_axis=-1).samples, X[:8])
    assert_array_equal(imported(npy(X[:8]), channels=8).samples, X[:8].T)


def test_further_axes_are_sliced_joined_or_paired(imported, saved):
    cube = X.reshape(5, 1000, 4).transpose(0, 2, 1)
    with pytest.raises(ChoiceNeeded, match=r"--slice: 0,:,: \| 1,:,:"):
        imported(saved(x=cube))
    assert_array_equal(imported(saved(x=cube), slice="1").samples, X[1000:2000])
    assert_array_equal(imported(saved(x=cube), slice="*,:,:").samples, X)
    assert_array_equal(imported(saved(x=np.stack([X.real.T, X.imag.T])), iq="pairs").samples, X)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"slice": "5000"}, "0 to 4999"),
        ({"slice": "1,1,1"}, "names 3 axes"),
        ({"slice": "1:2"}, "an index"),
        ({"slice": "1,1"}, "no axis for time"),
        ({"channel_axis": 2}, "cannot be channels"),
        ({"channel_axis": 0}, "limit"),
        ({"channels": 3}, "holds 4 channels"),
        ({"select": "0,4"}, "0 to 3"),
        ({"select": "1,0-1"}, "twice"),
        ({"select": "a"}, "such as"),
        ({"iq": "pairs"}, "already complex"),
        ({"iq": "pair"}, "Did you mean"),
        ({"decimal": "comma"}, "no use for --decimal"),
    ],
)
def test_options_that_do_not_fit(imported, npy, options, words):
    with pytest.raises(InputError, match=words):
        imported(npy(X), **options)


def test_selection_order_and_conjugation(imported, npy):
    result = imported(npy(X), select="3-1, 0", conjugate=True)
    assert_array_equal(result.samples, X[:, ::-1].conj())
    signed = np.tile(np.int16([5, -32768, 7, 32767]), (20, 1))
    result = imported(npy(signed), iq="pairs", conjugate=True)
    assert result.samples[0].tolist() == [5 + 32767j, 7 - 32767j]
    assert (
        imported(npy(np.full((20, 2), 3, "u1")), iq="pairs", conjugate=True).samples[0] == 3 + 252j
    )


def test_files_follow_a_given_order_but_not_a_shells(imported, npy, tmp_path):
    paths = [
        npy(part, f"p{n}.npy") for n, part in zip((1, 2, 10), np.array_split(X, 3), strict=True)
    ]
    assert_array_equal(imported(*sorted(paths)).samples, X)
    assert_array_equal(imported(tmp_path / "p*.npy").samples, X)
    assert_array_equal(imported(paths[1], paths[0]).samples[0], X[1667])
    with pytest.raises(InputError, match="has 3 channels, but"):
        imported(paths[0], npy(X[:, :3], "q.npy"))


def test_faults_are_kept_marked_and_reported(imported, npy):
    samples = noise((20_000, 4)) * [1, 1, 0.01, 1]
    samples[5000:5010, 1], samples[13_000, 3] = np.nan, 9j
    result = imported(npy(samples), full_scale=8)
    assert_array_equal(result.samples, samples)
    assert "10 snapshots hold NaN" in result.warnings and "signal in channel 2" in result.warnings
    [span] = result.clipping
    assert span.start <= 13_000 < span.stop <= span.start + 4096 and span.channels == (3,)


class Bomb:
    def __reduce__(self):
        return pytest.fail, ("unpickled",)


def test_pickles_are_refused(imported, npy, tmp_path):
    objects = np.array([Bomb()], object)
    np.savez(tmp_path / "a.npz", x=X, meta=objects)
    (tmp_path / "b.npy").write_bytes(pickle.dumps(Bomb()))
    for path in (npy(objects), tmp_path / "a.npz", tmp_path / "b.npy"):
        with pytest.raises(InputError, match="pickled"):
            imported(path)
    assert_array_equal(imported(tmp_path / "a.npz", variable="x").samples, X)


def test_absurd_sizes_are_refused(imported, tmp_path):
    header = io.BytesIO()
    claim = {"descr": "<c8", "fortran_order": False, "shape": (2**40, 4)}
    np.lib.format.write_array_header_1_0(header, claim)
    (tmp_path / "a.npy").write_bytes(header.getvalue() + bytes(100))
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.write(tmp_path / "a.npy", "x.npy")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", (2**40, 4), "c8", chunks=(16, 4))[0] = 1
    scipy.io.savemat(tmp_path / "a.mat", {"x": X})
    whole = (tmp_path / "a.mat").read_bytes()
    (tmp_path / "a.mat").write_bytes(whole.replace(struct.pack("<i", 5000), b"\xff\xff\xff\x7f", 1))
    for name in ("a.npy", "a.npz", "a.h5", "a.mat"):
        with pytest.raises(InputError, match=r"declares an? (absurd )?size"):
            imported(tmp_path / name)


@pytest.mark.parametrize("kind", ["link", "storage", "virtual"])
def test_hdf5_links_to_other_files_are_refused(imported, tmp_path, kind):
    save_hdf5(other := tmp_path / "other.h5", {"x": X})
    with h5py.File(tmp_path / "a.h5", "w") as file:
        if kind == "link":
            file["g/x"] = h5py.ExternalLink(other, "x")
        elif kind == "storage":
            file.create_dataset("g/x", X.shape, X.dtype, external=[(other, 0, X.nbytes)])
        else:
            virtual = h5py.VirtualLayout(X.shape, X.dtype)
            virtual[...] = h5py.VirtualSource(other, "x", X.shape)
            file.create_virtual_dataset("g/x", virtual)
        file["soft"] = h5py.SoftLink("/g/x")
    for variable in (None, "g/x", "*"):
        with pytest.raises(InputError, match="links are refused"):
            imported(tmp_path / "a.h5", variable=variable)


def test_an_hdf5_rate_counts_only_on_the_samples_or_above_them(imported, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("run/iq", data=X.view([("Re", "f4"), ("Im", "f4")]), compression="gzip")
        file["run"].attrs["sampling_frequency"] = 48e3
        file.create_dataset("temperature", data=[20, 21]).attrs["fs"] = 1
    result = imported(tmp_path / "a.h5")
    assert_array_equal(result.samples, X)
    assert result.info.sample_rate_hz == 48e3


@pytest.mark.parametrize("samples", [X.T, noise((4, 90), "i2"), noise((4, 90), float)])
def test_mat_version_4(imported, tmp_path, samples):
    scipy.io.savemat(tmp_path / "a.mat", {"name": "x" * 9000, "x": samples, "fs": 5.0}, format="4")
    result = imported(tmp_path / "a.mat")
    assert_array_equal(result.samples, samples.T, strict=True)
    assert result.info.sample_rate_hz == 5


def test_mat_structs_and_cells(imported, tmp_path):
    cells = np.empty(5, object)
    cells[:] = np.split(X, 5)
    scipy.io.savemat(tmp_path / "a.mat", {"run": {"frames": cells, "fs": 8e3, "name": "x" * 9000}})
    result = imported(tmp_path / "a.mat")
    assert_array_equal(result.samples, X)
    assert result.info.sample_rate_hz == 8e3


MATLABS_OWN = Path(scipy.io.matlab.__file__).parent / "tests" / "data"


@pytest.mark.outside
@pytest.mark.parametrize("version", ["4.2c_SOL2", "6.1_SOL2", "6.5.1_GLNX86", "7.4_GLNX86"])
@pytest.mark.parametrize("name", ["testcomplex", "testdouble", "testmatrix"])
def test_files_that_matlab_itself_wrote(imported, name, version):
    path = MATLABS_OWN / f"{name}_{version}.mat"
    result = imported(path, channel_axis=0)
    assert_array_equal(result.samples, scipy.io.loadmat(path)[name].T)
    assert result.info.dtype in (float, complex)


@pytest.mark.outside
@pytest.mark.parametrize("samples", [X, X.T.astype(complex), noise((3, 900), "i2")])
def test_mat_7_3_from_hdf5storage(imported, tmp_path, samples):
    import hdf5storage

    contents = {"run": {"iq": samples, "fs": 1e6}, "name": "x" * 9000, "nothing": np.zeros((0, 3))}
    hdf5storage.savemat(str(tmp_path / "a.mat"), contents, store_python_metadata=False)
    result = imported(tmp_path / "a.mat", channel_axis=int(np.argmin(samples.shape)))
    assert_array_equal(result.samples, samples if samples is X else samples.T)
    assert (result.info.dtype, result.info.sample_rate_hz) == (samples.dtype, 1e6)


@pytest.mark.outside
def test_mat_7_3_cells(imported, tmp_path):
    import hdf5storage

    cells = np.empty(5, object)
    cells[:] = np.split(X, 5)
    hdf5storage.savemat(str(tmp_path / "a.mat"), {"frames": cells}, store_python_metadata=False)
    assert_array_equal(imported(tmp_path / "a.mat").samples, X)


@pytest.mark.outside
def test_what_acoular_writes(imported, tmp_path):
    import acoular

    samples = noise((6, 8), "f4")  # only the format can tell which axis is which
    source = acoular.TimeSamples(data=samples, sample_freq=51200)
    acoular.WriteH5(source=source, file=tmp_path / "a.h5").save()
    result = imported(tmp_path / "a.h5")
    assert_array_equal(result.samples, samples)
    assert result.info.sample_rate_hz == 51200


def test_a_recording_can_be_narrowed(imported, tmp_path):
    result = imported(record(tmp_path / "a.h5", eventful_blocks()), select="2,1")
    assert_array_equal(result.samples, noise((600, 3))[:, [2, 1]])
    assert result.info.geometry.positions[:, 0].tolist() == [-0.3, -0.15]
    assert [(span.start, span.channels) for span in result.clipping] == [(200, (0,))]
    assert (len(result.gaps), [event.kind for _, event in result.events]) == (2, ["retune"])
