"""Boards that boot slowly, lose power, vanish, fall silent or compute wrongly."""

import json
import random
import struct
from contextlib import closing

import numpy as np
import pytest

from estimator import EstimatorError, EventKind, Model, Stream
from estimator.device import DeviceStream, Faults, Port, replay, upload
from estimator.device.port import Line
from estimator.device.protocol import REPLY_BIT, Command, Status
from tests.device.rigs import Relay
from tests.example_models import eventful_recording, example_models

PUSH_REPLY = Command.PUSH | REPLY_BIT
PATIENT_S = 30
RAW = Model.load("raw")


@pytest.fixture
def flash(tmp_path):
    return tmp_path / "flash"


@pytest.fixture
def three_readings(tmp_path):
    path = tmp_path / "three.csv"
    rows = [f"2026-01-01T00:{5 * row:02}:00,{100 + row}\n" for row in range(3)]
    path.write_text("time,cgm_mgdl\n" + "".join(rows))
    return path


def test_a_board_that_boots_slowly_and_noisily_connects(flash):
    boot = [b"rst:0x1 (POWERON_RESET)\r\n", random.Random(0).randbytes(3000), b"ready\r\n"]

    def booting(relay, request):
        if not boot:
            return request
        relay.say(boot.pop(0))

    with Relay(flash, booting) as relay:
        result = replay(RAW, eventful_recording(), Port(relay.path, timeout_s=PATIENT_S))
    assert not boot and result.outputs and (result.mismatches, result.resets) == (0, 0)


@pytest.mark.parametrize(("dtr", "rts"), [(True, False), (False, True)])
def test_dtr_and_rts_are_set(dtr, rts):
    with closing(Line(Port("loop://", dtr=dtr, rts=rts))) as line:
        assert (line._serial.dsr, line._serial.cts) == (dtr, rts)


@pytest.mark.parametrize("command", list(Command)[1:-1], ids=lambda command: command.name)
@pytest.mark.parametrize("side", ["on_request", "on_reply"])
def test_power_lost_around_any_command_changes_no_output(flash, command, side):
    cuts = []

    def cut_once(relay, message):
        if message.command & ~REPLY_BIT != command or cuts:
            return message
        cuts.append(relay.cut_power())
        return message if side == "on_request" else None

    model = example_models()["every-feature"]
    with Relay(flash, **{side: cut_once}) as relay:
        port = Port(relay.path, timeout_s=PATIENT_S)
        # The seed keeps the two restarts away from the cut, which would count as one with it.
        result = replay(model, eventful_recording(), port, faults=Faults(seed=1), resets=2)
    assert cuts and not result.mismatches, result.first_mismatch
    assert result.resets == 3


def test_a_port_that_vanishes_with_its_board_is_opened_again(flash, tmp_path):
    link = tmp_path / "ttyACM0"
    pushes = []

    def unplug_once(relay, request):
        pushes.append(request.command == Command.PUSH)
        if sum(pushes) != 4 or not pushes[-1]:
            return request
        relay.cut_power()
        relay.replug(link)

    with Relay(flash, unplug_once) as relay:
        link.symlink_to(relay.path)
        result = replay(RAW, eventful_recording(), Port(str(link), timeout_s=PATIENT_S))
    assert (result.mismatches, result.resets) == (0, 1)


def test_an_event_whose_reply_never_came_can_be_pushed_again(flash):
    mute = []
    model = Model.from_formula("cgm(0) + carbs(-60, 0)")
    with (
        Relay(flash, on_reply=lambda relay, reply: None if mute else reply) as relay,
        DeviceStream(model, Port(relay.path, timeout_s=PATIENT_S)) as device,
    ):
        host = Stream(model)
        assert device.push(0, EventKind.CGM, 100) == host.push(0, EventKind.CGM, 100)
        mute.append(True)
        device._link.line.timeout_s = 0.3
        with pytest.raises(EstimatorError, match="no reply"):
            device.push(10, EventKind.CARBS, 30)
        mute.clear()
        device._link.line.timeout_s = PATIENT_S
        assert device.push(10, EventKind.CARBS, 30) == host.push(10, EventKind.CARBS, 30)
        assert device.snapshot() == host.snapshot()


def test_a_board_that_keeps_restarting_is_given_up(flash):
    def amnesia(relay, reply):
        return reply._replace(status=Status.RESTARTED) if reply.command == PUSH_REPLY else reply

    with Relay(flash, on_reply=amnesia) as relay, pytest.raises(EstimatorError, match="in a row"):
        replay(RAW, eventful_recording(), Port(relay.path, timeout_s=PATIENT_S))


def altered(change, exact=True):
    """Changes the reply to the time of day and three readings."""

    def on_reply(relay, reply):
        if reply.command == PUSH_REPLY:
            return reply._replace(body=change(reply.body))
        if reply.command == Command.HELLO | REPLY_BIT and not exact:
            return reply._replace(body=reply.body[:3] + b"\0" + reply.body[4:])
        return reply

    return on_reply


def second_value(mgdl):
    return lambda body: body[:27] + struct.pack("<f", mgdl) + body[31:]


@pytest.mark.parametrize(
    ("change", "exact", "complaint"),
    [
        (second_value(101), True, None),
        (second_value(np.nextafter(np.float32(101), 200)), True, "101.00001 (0x42ca0001)"),
        (second_value(101.04), False, None),
        (second_value(101.06), False, "value_mgdl of output 1 is 101.06"),
        (second_value(np.nan), False, "is nan"),
        (lambda body: body[:41] + b"\3" + body[42:], False, "status of output 1 is 3"),
        (lambda body: body[:22] + b"\1" + body[43:], True, "is duplicate on the device and ok"),
    ],
)
def test_replay_exits_1_with_the_first_difference(
    cli, flash, three_readings, change, exact, complaint
):
    with Relay(flash, on_reply=altered(change, exact)) as relay:
        options = ["--port", relay.path, "--timeout", PATIENT_S, "--json"]
        code, out, err = cli("replay", "raw", three_readings, *options)
    assert code == json.loads(out)["mismatches"] == (complaint is not None)
    if complaint:
        assert complaint in err and "cgm 101 at 2026-01-01" in err


@pytest.mark.parametrize(
    "change", [lambda b: b[:-1], lambda b: b + b"\0", lambda b: b"\x63" + b[1:]]
)
def test_a_malformed_reply_is_named_and_traced(cli, flash, three_readings, tmp_path, change):
    with Relay(flash, on_reply=altered(change)) as relay:
        options = ["--port", relay.path, "--timeout", PATIENT_S, "--trace", tmp_path / "trace"]
        code, _, err = cli("replay", "raw", three_readings, *options)
    assert code == 2 and "answered PUSH wrongly" in err
    assert json.loads((tmp_path / "trace").read_text().splitlines()[-1])["command"] == "push"


def test_a_model_is_written_once_and_outlasts_the_port(flash):
    url = f"sim://host?flash={flash}"
    first = upload(RAW, url)
    written = flash.read_bytes()
    assert RAW.blob in written and first.model_bytes == len(RAW.blob)
    assert upload(RAW, url) == first and flash.read_bytes() == written
