"""Finds each event its place in time, whatever its date. The twin of csrc/clock.h."""

from cgm_estimator.frame import Counters, Frame
from cgm_estimator.headers import (
    AHEAD,
    CATCHING_UP,
    LATEST_S,
    LONGEST_BRIDGE_S,
    LONGEST_RESEND_S,
    LONGEST_SILENCE_S,
    MISSED_READING_S,
    NOISE_MGDL,
    OLD_READINGS_TO_ANSWER,
    PAST,
    PRESENT,
    SAME_READING_S,
    SLOT_S,
    SLOW_SENSOR_SLOTS,
    STEPPED_SLOTS,
    STREAM_AFTER_GAP,
    STREAM_HAS_READING,
    STREAM_HOLDING,
    STREAM_RECALLING,
    STREAM_STARTED,
    Kind,
    Result,
)
from cgm_estimator.history import add_reading, recall, stand_alone
from cgm_estimator.numbers import U32, i32


def is_in_reach(frame: Frame) -> bool:
    """One event far ahead is a wrong date. A second just after it shows that time passed."""
    stream, time_s = frame.stream, frame.time_s
    if stream.flags & STREAM_STARTED:
        if i32(time_s - stream.latest_time_s) <= LONGEST_SILENCE_S:
            return True
        since_held_s = i32(time_s - stream.held_time_s)
        agrees = since_held_s and -LONGEST_BRIDGE_S <= since_held_s <= LONGEST_SILENCE_S
        if not (stream.flags & STREAM_HOLDING and agrees):
            stream.flags |= STREAM_HOLDING
            stream.held_time_s = time_s
            return False
        _forget(frame)
        stream.flags |= STREAM_AFTER_GAP
        stream.silent_run = 1
    stream.flags |= STREAM_STARTED
    stream.reference_time_s = stream.latest_time_s = time_s
    return True


def place_reading(frame: Frame) -> int:
    """Find the reading its place, and set the frame up for the model if it is to be answered."""
    stream, time_s = frame.stream, frame.time_s
    if stream.ahead and not _meets_ahead(frame):
        return Result.DUPLICATE

    result = Result.OK
    spacing_s = i32(time_s - stream.reading_time_s)
    if spacing_s < SAME_READING_S and stream.flags & STREAM_HAS_READING:
        if spacing_s > -SAME_READING_S:
            if stream.old_run and frame.reading != stream.reading:
                stream.stepped_slots = STEPPED_SLOTS
            return Result.DUPLICATE
        frame.moment = PAST
        result = recall(frame, -spacing_s)
    elif stream.ahead:
        if (stream.ahead_time_s - time_s) & U32 <= LATEST_S:
            frame.moment = CATCHING_UP
            add_reading(frame)
            result = Result.BACKFILLED
        else:
            stream.ahead = 0
            stream.stepped_slots = STEPPED_SLOTS
    if result != Result.OK:
        if result == Result.BACKFILLED:
            frame.tell_pairings(Kind.CGM, 0.0)
        has_no_place = result == Result.IMPOSSIBLE
        is_known = result == Result.DUPLICATE and stream.flat_slots < OLD_READINGS_TO_ANSWER
        if not _insists(stream, time_s, is_known):
            return Result.BACKDATED if has_no_place else result
        if not has_no_place:
            return Result.OK
        _follow_clock(frame)

    if frame.model.pairings:
        frame.model.pairings[0].replay(frame)
    frame.moment = PRESENT
    stream.flags = stream.flags & ~(STREAM_HOLDING | STREAM_RECALLING) | STREAM_HAS_READING
    stream.old_run = 0
    stream.latest_time_s = frame.time_s
    if stream.filled_slots and (frame.time_s - stream.reading_time_s) & U32 > LONGEST_BRIDGE_S:
        stream.flags |= STREAM_AFTER_GAP
        stream.ahead, stream.ahead_time_s = frame.reading, time_s
        frame.moment = AHEAD
        stand_alone(frame)
    else:
        add_reading(frame)
    return Result.OK


def _forget(frame: Frame) -> None:
    """After a long silence, all but the wearer's habits is out of date."""
    memory = frame.model.memory
    kept = range(memory.state_offset, memory.state_offset + memory.state_bytes) if memory else ()
    for at in range(frame.model.history_end, frame.model.logs_end):
        if at not in kept:
            frame.state[at] = 0
    if frame.ledger:
        frame.ledger.load()


def _meets_ahead(frame: Frame) -> bool:
    """Settle what becomes of the reading held after a gap. False if this is that one again."""
    stream, time_s, reading = frame.stream, frame.time_s, frame.reading
    past_s = i32(time_s - stream.ahead_time_s)
    spacing_s = (time_s - stream.reading_time_s) & U32
    if past_s <= -SAME_READING_S:
        return True
    if past_s < SAME_READING_S:
        if reading == stream.ahead or spacing_s > LONGEST_BRIDGE_S:
            return False
    elif i32(stream.ahead_time_s - stream.reading_time_s) >= SAME_READING_S and (
        spacing_s >= MISSED_READING_S * (1 if stream.read_slots[0] & 2 else SLOW_SENSOR_SLOTS)
        or min(abs(stream.ahead - reading), abs(stream.ahead - stream.reading)) <= NOISE_MGDL * 100
    ):
        frame.time_s, frame.reading = stream.ahead_time_s, stream.ahead
        add_reading(frame)
        frame.time_s, frame.reading = time_s, reading
    stream.ahead = 0
    return True


def _insists(stream: Counters, time_s: int, is_known: bool) -> bool:
    """Count an old reading. True once so many have run on that they must be answered."""
    since_s = i32(time_s - stream.held_time_s)
    run = stream.old_run if since_s > -SAME_READING_S else 0
    if run and since_s < SAME_READING_S:
        return False
    if run < OLD_READINGS_TO_ANSWER and (run or not is_known):
        run += 1
    stream.old_run, stream.held_time_s = run, time_s
    return run >= OLD_READINGS_TO_ANSWER


def _follow_clock(frame: Frame) -> None:
    stream = frame.stream
    step_s = (stream.reading_time_s + OLD_READINGS_TO_ANSWER * SLOT_S - frame.time_s) & U32
    stream.clock_offset_s = (stream.clock_offset_s + step_s) & U32
    stream.midnight_s = (stream.midnight_s + step_s) & U32
    frame.time_s = (frame.time_s + step_s) & U32
    resent_slots = step_s // SLOT_S if step_s <= LONGEST_RESEND_S else 0
    stream.stepped_slots = resent_slots + frame.model.history_slots + STEPPED_SLOTS
    stream.ahead = 0
