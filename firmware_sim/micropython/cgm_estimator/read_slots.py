"""Which slots had a reading of their own. The twin of csrc/read_slots.h."""

from cgm_estimator.frame import Counters
from cgm_estimator.headers import BACKFILL_SLOTS, READ_WORD_SLOTS


def was_read(stream: Counters, index: int) -> bool:
    if index >= BACKFILL_SLOTS:
        return True
    return bool(stream.read_slots[index // READ_WORD_SLOTS] >> index % READ_WORD_SLOTS & 1)


def mark_read(stream: Counters, index: int) -> None:
    if index < BACKFILL_SLOTS:
        stream.read_slots[index // READ_WORD_SLOTS] |= 1 << index % READ_WORD_SLOTS


def age_read_slots(stream: Counters, kept_slots: int, steps: int) -> None:
    words, steps = stream.read_slots, min(steps, BACKFILL_SLOTS)
    while steps:
        shift, carry = min(steps, 8), 0  # so that no number outgrows a small int
        for index in range(len(words) if kept_slots > READ_WORD_SLOTS else 1):
            carry = carry >> READ_WORD_SLOTS | words[index] << shift
            words[index] = carry & 0xFFFF
        steps -= shift
    words[0] |= 1
