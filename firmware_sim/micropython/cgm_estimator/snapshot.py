"""A stream's state as bytes that every target takes."""

import struct
from binascii import crc32

from cgm_estimator.codes import require
from cgm_estimator.frame import Frame
from cgm_estimator.headers import (
    SNAPSHOT_HEADER_BYTES,
    SNAPSHOT_MAGIC,
    SNAPSHOT_VERSION,
    Result,
)
from cgm_estimator.model import check_envelope


def snapshot_of(frame: Frame) -> bytes:
    covered = struct.pack("<I", frame.model.crc) + frame.dump()
    return struct.pack("<3I", SNAPSHOT_MAGIC, SNAPSHOT_VERSION, crc32(covered)) + covered


def restore_to(frame: Frame, snapshot: bytes) -> None:
    data, model = memoryview(snapshot), frame.model
    require(len(data) >= SNAPSHOT_HEADER_BYTES)
    check_envelope(data, SNAPSHOT_MAGIC, SNAPSHOT_VERSION)
    _, version, _, model_crc = struct.unpack_from("<4I", data)
    require(model_crc == model.crc, Result.OTHER_MODEL)
    state = data[SNAPSHOT_HEADER_BYTES:]
    if version < SNAPSHOT_VERSION:
        from cgm_estimator.migration import migrate  # few streams need to pay its heap

        migrate(frame, version, state)
    else:
        require(len(state) == model.state_bytes)
        frame.load(state)
