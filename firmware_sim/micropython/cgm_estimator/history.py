"""Readings as 5-minute slots, newest first. A slot in a gap too long to bridge holds 0."""

from cgm_estimator.frame import Frame
from cgm_estimator.guards import is_at_limit, restart_guards, watch
from cgm_estimator.headers import (
    FAST_SENSOR_S,
    FLAGGED_GAP_S,
    LATEST_S,
    LONGEST_BRIDGE_S,
    LONGEST_BRIDGE_SLOTS,
    MEMORY_AGE_SLOTS,
    SAME_SLOT_MGDL,
    SLOT_S,
    SLOTS_PER_S_Q23,
    SLOW_SENSOR_SLOTS,
    STREAM_AFTER_GAP,
    STREAM_RECALLING,
    Result,
    Status,
)
from cgm_estimator.numbers import ONE_Q15, U32, i32, mix
from cgm_estimator.read_slots import age_read_slots, mark_read, was_read


def stand_alone(frame: Frame) -> None:
    """Leave the history alone, and show the model this reading only."""
    frame.slots = [frame.reading]
    frame.slot_time_s = frame.time_s
    frame.slots_behind = frame.phase_q15 = 0
    frame.steps = 1
    frame.alarm = Status.AT_LIMIT if is_at_limit(frame.reading) else Status.OK


def add_reading(frame: Frame) -> None:
    """Take in a reading later than the last."""
    stream, slots = frame.stream, frame.history
    spacing_s = (frame.time_s - stream.reading_time_s) & U32
    since_slot_s = min((frame.time_s - stream.slot_time_s) & U32, (spacing_s + SLOT_S - 1) & U32)
    filled, past_slot_s = stream.filled_slots, 0
    if spacing_s >= FAST_SENSOR_S or not filled:
        steps = _nearest_slots(since_slot_s)
    else:
        steps = int(since_slot_s >= SLOT_S)
        past_slot_s = since_slot_s - steps * SLOT_S
    frame.slots = slots
    _age(frame, steps)

    if not filled or not 1 <= spacing_s <= LONGEST_BRIDGE_S:
        restart_guards(stream)
        filled = spacing_s = past_slot_s = 0
        steps = 1
    if steps == 1 and not past_slot_s:
        slots[0] = frame.reading
    elif steps:
        line = (frame.reading, stream.reading, spacing_s)
        _interpolate(slots, 0, min(steps, len(slots)), line, past_slot_s)
    stream.filled_slots = min(filled + steps, 255)
    stream.reading, stream.reading_time_s = frame.reading, frame.time_s
    stream.slot_time_s = frame.slot_time_s = (frame.time_s - past_slot_s) & U32

    frame.slots_behind = stream.filled_slots - 1
    frame.phase_q15 = past_slot_s * SLOTS_PER_S_Q23 >> 8
    frame.steps = steps
    frame.alarm = watch(frame, frame.glucose(1))
    if spacing_s > FLAGGED_GAP_S and not frame.alarm:
        frame.alarm = Status.BRIDGED


def show(frame: Frame, index: int) -> bool:
    """Show the model a past slot and those behind it. False if it had no reading of its own."""
    frame.reading = frame.history[index]
    frame.time_s = (frame.stream.slot_time_s - index * SLOT_S) & U32
    if not frame.reading or not was_read(frame.stream, index):
        return False
    stand_alone(frame)
    _look_back(frame, index)
    return True


def recall(frame: Frame, age_s: int) -> int:
    """Look up a reading from `age_s` before the last; csrc/history.h explains the results."""
    stream, slots = frame.stream, frame.history
    index = _nearest_slots(age_s)
    is_new = not was_read(stream, index)
    stand_alone(frame)
    if is_new:
        _remember_backfill(frame, index)
    if index >= len(slots):
        return Result.IMPOSSIBLE if age_s > LATEST_S else Result.BACKDATED
    result = Result.DUPLICATE
    if not slots[index] or is_new:
        slots[index] = frame.reading
        mark_read(stream, index)
        _mend(frame)
        result = Result.BACKFILLED
    elif slots[index] != frame.reading:
        is_far = abs(slots[index] - frame.reading) > SAME_SLOT_MGDL * 100
        if is_far or not stream.flags & STREAM_RECALLING:
            return Result.IMPOSSIBLE
        result = Result.BACKDATED
    stream.flags |= STREAM_RECALLING
    _look_back(frame, index)
    return result


def start_sensor(frame: Frame) -> None:
    """Drop the readings from before the frame's time."""
    stream = frame.stream
    age_s = i32(stream.reading_time_s - frame.time_s)
    kept = age_s // SLOT_S + 1 if age_s >= 0 else 0
    if i32(frame.time_s - stream.ahead_time_s) > 0:
        stream.ahead = 0
    if kept <= stream.filled_slots:
        stream.filled_slots = kept
        stream.flags &= ~STREAM_AFTER_GAP
    for index in range(kept, len(frame.history)):
        frame.history[index] = 0


def _nearest_slots(span_s: int) -> int:
    return ((span_s + SLOT_S // 2) & U32) // SLOT_S


def _look_back(frame: Frame, index: int) -> None:
    frame.slots = frame.history[index:]
    frame.slots_behind = (frame.slots[1:] + [0]).index(0)


def _age(frame: Frame, steps: int) -> None:
    stream, slots, memory = frame.stream, frame.history, frame.model.memory
    if memory:
        young = max(0, MEMORY_AGE_SLOTS - steps)
        if stream.remembered_slot > MEMORY_AGE_SLOTS + SLOW_SENSOR_SLOTS:
            memory.break_run(frame)
        stream.remembered_slot = min(young + steps, 255)
        memory.take(frame, slots[young:MEMORY_AGE_SLOTS], young + steps)
    age_read_slots(stream, len(slots), steps)
    for index in range(len(slots) - 1, -1, -1):
        slots[index] = slots[index - steps] if index >= steps else 0
    stream.stepped_slots = max(0, stream.stepped_slots - steps)


def _remember_backfill(frame: Frame, index: int) -> None:
    stream, memory = frame.stream, frame.model.memory
    is_apart = abs(stream.remembered_slot - index) > SLOW_SENSOR_SLOTS
    for each in (index - 1, index, index + 1):
        if memory and each >= MEMORY_AGE_SLOTS and not was_read(stream, each):
            if is_apart:
                memory.break_run(frame)
            memory.take(frame, [frame.reading], each - index)
            stream.remembered_slot = index
            mark_read(stream, each)


def _interpolate(
    slots: list[int], first: int, count: int, line: tuple[int, int, int], age_s: int
) -> None:
    reading, previous, spacing_s = line
    second_q26 = (1 << 26) // spacing_s
    for index in range(count):
        back_q26 = (age_s + index * SLOT_S) * second_q26 & U32
        slots[first + index] = mix(reading, previous, min(back_q26 >> 11, ONE_Q15))


def _mend(frame: Frame) -> None:
    """Draw the lines between the slots that were read anew, and count how far back they reach."""
    stream, slots = frame.stream, frame.history
    newer, filled = 0, 1
    for older in range(1, len(slots)):
        if not slots[older] or not was_read(stream, older):
            continue
        span = older - newer
        if span <= LONGEST_BRIDGE_SLOTS:
            _interpolate(slots, newer, span, (slots[newer], slots[older], span * SLOT_S), 0)
            if filled > newer:
                filled = older + 1
        newer = older
    if filled == len(slots) and stream.flags & STREAM_AFTER_GAP:
        filled = 255
    if filled > stream.filled_slots > 0:
        stream.filled_slots = min(filled, 255)
