"""Stand-ins behind the real libiio and the real SoapySDR."""

import ctypes
import functools
import subprocess
import tempfile
from ctypes.util import find_library
from pathlib import Path

import numpy as np

from drivers.samples import iq_type
from drivers.virtual import VirtualDevice, Wire
from tests.drivers.rig import ArraySource


def twelve_bits(snapshots, channels=4):
    parts = np.random.default_rng(0).integers(-2046, 2047, (snapshots, 2 * channels), np.int16)
    return parts.view(iq_type(np.int16))


def iio_board(samples, faults=None, rate_hz=5e4):
    def again():
        return ArraySource(samples, sample_rate_hz=rate_hz, carrier_hz=2.4e9, full_scale=2047)

    return VirtualDevice(again(), Wire(kind="iio"), faults, again=again)


@functools.cache
def _load_module():
    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(__file__).parent / "soapy/module.cpp", f"{folder}/file.so"
        subprocess.run(["g++", "-shared", "-fPIC", source, "-lSoapySDR", "-o", built], check=True)
        ctypes.CDLL(find_library("SoapySDR")).SoapySDR_loadModule(built.encode())


def soapy_radio(folder, samples, more=""):
    """Its address. It is unplugged while `folder / "radio.raw"` is missing."""
    _load_module()
    samples.tofile(folder / "radio.raw")
    return f"soapy:driver=file,file={folder / 'radio.raw'}{more}"
