"""`testbench devices`."""

from dataclasses import asdict

from testbench.cli import output
from testbench.cli.flags import Json


def devices(json: Json = False) -> None:
    """List this computer's serial ports and sound cards. No network is searched."""
    from drivers.listing import audio_problem, list_devices

    found = list_devices()
    if json:
        output.print_json({"devices": [asdict(device) for device in found]})
    elif found:
        rows = [
            (device.address, str(device.channels or ""), device.description) for device in found
        ]
        output.table(("SOURCE", "Channels", "Device"), rows, right=(1,))
    else:
        output.say(
            "No serial port or sound card was found. To try a virtual one: testbench serve -h"
        )
    if problem := audio_problem():
        output.note(f"Sound cards are not listed. {problem}")
