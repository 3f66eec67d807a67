"""Describe the public surface of whichever `testbench` is imported.

To pin a release, run this with that release first on the path: python surface.py > release-N.json
"""

import contextlib
import hashlib
import inspect
import io
import json
import tempfile
from pathlib import Path

import numpy as np
from typer.main import get_command

import testbench
from testbench.cli.main import main, make_app

FIXTURES = Path(__file__).resolve().parents[1] / "fixtures"
PILOT = "emulator:lab?pilot=90"
JSON_COMMANDS = {
    "capture": "capture emulator:lab --snapshots 4096 -o lab.h5",
    "run": "run lab.h5 -b das -o results.h5",
    "run many": "run lab.h5 lab.h5 -b das --workers 1",
    "check": "check emulator:faulty --snapshots 8192",
    "check limits": f"check {PILOT} --snapshots 4096 --angle 90 --min-sinr -99 -b das",
    "calibrate": f"calibrate {PILOT} --snapshots 4096 --angle 90 -o cal.json",
    "verify": f"calibrate {PILOT} --snapshots 4096 --angle 90 --verify cal.json",
    "doa": "doa lab.h5",
    "info": f"info {FIXTURES.as_posix()}/run-1.h5",
    "export samples": "export lab.h5 -o lab.npy",
    "export table": "export results.h5 -o results.csv",
    "import": "import lab.npy -o again.h5",
    "recover": "recover lab.h5",
    "devices": "devices",
    "study": f"study {FIXTURES.as_posix()}/study-1.toml --workers 1",
}
# What docs/python-api.md promises of each kind of object.
MEMBERS = {
    "array": "steering channels positions_wavelengths",
    "beamformer": "update weights steer tracked_deg dead_channels skipped_snapshots solve restart "
    "adapt covariance snapshots steering live_array options",
    "directions": "angles_deg powers_db counted scan_deg spectrum_db warnings",
    "calibration": "gains response save gain_db phase_deg delay_samples noise_db coupling wiring "
    "dead_channels residual residual_uncorrected uncertainty conditions",
    "session": "change settings record stop_recording stop skipped_snapshots take_notices",
    "settings": "look_deg sector_deg beamformers options memory hop calibrated sinr tone_hz inject "
    "frozen calibration",
    "hop": "time_s first_index samples settings optimum_db beams",
    "beam": "weights output tracked_deg sinr",
    "sinr": "db method bound",
    "recording": "read blocks row_at refresh info channels snapshots sample_rate_hz state gaps "
    "clipping events",
    "source": "info status read close",
}


def printed(command):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        main([*command.split(), "--json"])
    return json.loads(out.getvalue())


def key_paths(value, path=""):
    if isinstance(value, list):
        return set().union(*(key_paths(item, f"{path}[]") for item in value))
    if isinstance(value, dict):
        return set().union(
            *({f"{path}.{key}"} | key_paths(item, f"{path}.{key}") for key, item in value.items())
        )
    return set()


def json_keys():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        found = {name: sorted(key_paths(printed(each))) for name, each in JSON_COMMANDS.items()}
    return found | {"devices": found["devices"][:1]}  # the rest hangs on what is plugged in


def flags():
    return {
        name: sorted(
            f"{flag} VALUE" if not each.is_flag else flag
            for each in command.params
            for flag in each.opts + each.secondary_opts
            if flag.startswith("-")
        )
        for name, command in get_command(make_app()).commands.items()
    }


def arguments(thing):
    """As `name`, `name=default` or `*name`, in order; None for what cannot be called."""
    if isinstance(thing, type) and hasattr(thing, "model_fields"):
        return ["**data"]  # pydantic shows another signature once a model has been used
    try:
        signature = inspect.signature(thing)
    except (TypeError, ValueError):
        return None
    stars = {"VAR_POSITIONAL": "*", "VAR_KEYWORD": "**", "KEYWORD_ONLY": "keyword "}
    return [
        stars.get(each.kind.name, "")
        + each.name
        + ("" if each.default is each.empty else f"={each.default!r}")
        for each in signature.parameters.values()
    ]


def names():
    array = testbench.ula(4)
    source = testbench.open_source("emulator:lab", fast=True)
    with (
        testbench.Session(source, snapshots=64, beamformers=["das"]) as session,
        testbench.open_recording(FIXTURES / "run-1.h5") as recording,
    ):
        hop = next(iter(session))
        objects = {
            "array": array,
            "beamformer": testbench.make_beamformer("mvdr", array),
            "directions": testbench.find_directions(recording.read(), array),
            "calibration": testbench.load_calibration(FIXTURES / "calibration-1.json"),
            "session": session,
            "settings": hop.settings,
            "hop": hop,
            "beam": hop.beams["das"],
            "sinr": hop.beams["das"].sinr,
            "recording": recording,
            "source": source,
        }
        found = {name: arguments(getattr(testbench, name)) for name in testbench.__all__}
        found["Calibration"] = None  # it comes from `calibrate`, or from a file
        for kind, members in MEMBERS.items():
            found |= {
                f"{kind}.{name}": arguments(getattr(objects[kind], name))
                for name in members.split()
            }
    return found


def options():
    return {name: sorted(kind.Options.model_fields) for name, kind in testbench.BEAMFORMERS.items()}


def stored_values():
    """What the files of version 1 hold, as this program reads them."""
    with testbench.open_recording(FIXTURES / "run-1.h5") as recording:
        samples = np.ascontiguousarray(recording.read())
    with testbench.Session(testbench.open_source(FIXTURES / "run-1.h5")) as session:
        settings = session.settings.model_dump(mode="json")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        printed(f"export {FIXTURES.as_posix()}/results-1.h5 -o x.csv")
        printed(f"export {FIXTURES.as_posix()}/results-1.h5 -b das -o x.npy")
        table, output = Path("x.csv").read_text().splitlines(), np.load("x.npy")
        printed(f"capture {FIXTURES.as_posix()}/bench-1.toml --snapshots 64 -o x.h5")
        with testbench.Session(testbench.open_source("x.h5")) as session:
            bench = session.settings.model_dump(mode="json"), session.source.info.scenario
    calibration = testbench.load_calibration(FIXTURES / "calibration-1.json")
    return {
        "recording": {"samples": hashlib.sha1(samples).hexdigest(), "settings": settings},
        "results": {"table": table, "output": hashlib.sha1(output).hexdigest()},
        "calibration": calibration.model_dump(mode="json"),
        "bench": bench[0],
        "scenario": bench[1],
    }


if __name__ == "__main__":
    parts = (flags, json_keys, names, options, stored_values)
    print("{\n" + ",\n".join(f'"{part.__name__}": {json.dumps(part())}' for part in parts) + "\n}")
