"""Restores the state of an older snapshot. The twin of csrc/migration.c."""

import struct

from cgm_estimator.codes import require
from cgm_estimator.frame import Frame
from cgm_estimator.headers import (
    ENTRY_BYTES,
    LEDGER_BYTES,
    LOW_MGDL,
    PAIRING_BYTES,
    PAIRING_FORMAT,
    STREAM_AFTER_GAP,
    STREAM_BYTES,
    STREAM_GROWTH_BYTES,
    STREAM_JUMPED,
    V1_ALARM_STATUS_AT,
    V1_RECENT_KEYS_BYTES,
    V2_CLOCK_FORMAT,
    V2_EXTRA_ENTRIES,
    V2_GUARDS_BYTES,
    V2_GUARDS_FIELDS,
    V2_GUARDS_FORMAT,
    V2_LOG_BYTES,
    V2_LOG_FORMAT,
    WARM_UP_S,
    Status,
)
from cgm_estimator.numbers import U32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from cgm_estimator.stages.references import PairingStage


def migrate(frame: Frame, version: int, old: memoryview) -> None:
    model, stream, is_v2 = frame.model, frame.stream, version == 2
    start = V2_GUARDS_BYTES if is_v2 else 0
    end = start + model.sections_end - STREAM_GROWTH_BYTES
    entries = model.ledger_entries + (0 if model.dose_slots else V2_EXTRA_ENTRIES)
    ledger_end = end + (LEDGER_BYTES + ENTRY_BYTES * entries if frame.ledger else 0)
    logs_bytes = [V2_LOG_BYTES + stage.state_bytes - PAIRING_BYTES for stage in model.pairings]
    require(len(old) == (ledger_end + sum(logs_bytes) if is_v2 else end))

    state, keys_at = bytearray(model.state_bytes), STREAM_BYTES - V1_RECENT_KEYS_BYTES
    state[STREAM_GROWTH_BYTES : model.sections_end] = bytes(old[start:end])
    clock = struct.unpack_from(V2_CLOCK_FORMAT, state, keys_at)
    state[keys_at:STREAM_BYTES] = bytes(V1_RECENT_KEYS_BYTES)
    frame.load(state)
    if is_v2:
        for name, value in zip(V2_GUARDS_FIELDS.split(), struct.unpack_from(V2_GUARDS_FORMAT, old)):
            setattr(stream, name, value)
        stream.clock_offset_s, _, stream.ahead_time_s, stream.ahead, stream.last_key = clock
        stream.flags |= STREAM_AFTER_GAP if stream.ahead else 0
    else:
        stream.flags |= STREAM_JUMPED if old[V1_ALARM_STATUS_AT] == Status.JUMP else 0
        stream.mark = stream.old_run = 0

    for index, slot in enumerate(
        struct.unpack_from(f"<{model.history_slots}H", state, STREAM_BYTES)
    ):
        frame.history[index] = slot if index < stream.filled_slots else 0
    stream.read_slots = [0xFFFF] * len(stream.read_slots)
    frame.time_s = stream.latest_time_s
    if frame.ledger and is_v2:
        frame.ledger.restore(old[end:ledger_end])
    elif frame.ledger:
        frame.ledger.adopt()
    for index, stage in enumerate(model.pairings):
        _adopt_references(
            frame, stage, old[ledger_end + sum(logs_bytes[:index]) :] if is_v2 else None
        )


def _adopt_references(frame: Frame, stage: "PairingStage", old_log: memoryview | None) -> None:
    log, state = stage.log_of(frame), memoryview(frame.state)
    old = struct.unpack_from(PAIRING_FORMAT, state, stage.state_offset)
    state[stage.state_offset : log.learnt_at] = bytes(PAIRING_BYTES)
    log.last = old[:3]
    for time_s, reference_q6 in ((old[4], old[6]), (old[3], old[5])):
        if reference_q6:
            entry = log.entry(log.waiting_count)
            entry.time_s, entry.reference_q6 = time_s, reference_q6
            entry.store()
            log.waiting_count += 1
    if old_log is not None:
        values = struct.unpack_from(V2_LOG_FORMAT, old_log)
        flags, learnt_q6, log.low_q6, last_reading, log.started_s, doubted_s = values[:6]
        log.flags, log.was_low = flags & 0xFF, int(0 < last_reading < LOW_MGDL * 100)
        log.doubted_s = (doubted_s - frame.model.delay_s - WARM_UP_S) & U32
        if learnt_q6:
            entry = log.entry(log.waiting_count)
            entry.time_s, entry.level_q6, entry.rise = values[6:9]
            entry.reference_q6 = learnt_q6
            entry.store()
            before = old_log[V2_LOG_BYTES : V2_LOG_BYTES + log.learnt_bytes]
            state[entry.before_at : entry.before_at + log.learnt_bytes] = before
    log.store()
