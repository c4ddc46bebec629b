"""One stream's state, and what kernels and stages see of the moment that they are run on."""

import struct

from ulab import numpy as np

from cgm_estimator.headers import (
    BACKFILL_SLOTS,
    DAY_S,
    PRESENT,
    READ_WORD_SLOTS,
    STREAM_FIELDS,
    STREAM_FORMAT,
    UNHEARD,
)
from cgm_estimator.model import Model
from cgm_estimator.numbers import U32, mix

TYPE_CHECKING = False
if TYPE_CHECKING:
    from cgm_estimator.ledger import Ledger

_READ_WORDS = BACKFILL_SLOTS // READ_WORD_SLOTS


class Counters:
    """C's est_stream, which explains each field."""

    read_slots: list[int]
    last_key: int
    silent_run: int
    remembered_slot: int
    stuck_score: int
    dip_slots: int
    flags: int
    filled_slots: int
    flat_slots: int
    alarm_slots: int
    mark: int
    old_run: int
    stepped_slots: int
    reading: int
    flat_level: int
    reading_time_s: int
    slot_time_s: int
    latest_time_s: int
    held_time_s: int
    midnight_s: int
    reference_time_s: int
    stuck_level: int
    dip_level: int
    last_step: int
    ahead: int
    ahead_time_s: int
    clock_offset_s: int


class Frame:
    """C's est_frame, with its state. `dump` gives C's layout, so snapshots carry over."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.state = bytearray(model.state_bytes)
        self.stream = Counters()
        self.history: list[int] = []  # the slots, newest first
        self.ledger: Ledger | None = None
        self.reading = 0  # in 0.01 mg/dL, like the slots
        self.moment = PRESENT
        self.alarm = 0
        self.slots = self.history  # as the model is shown them
        self.slots_behind = 0
        self.time_s = self.slot_time_s = 0
        self.phase_q15 = 0  # how far the reading is past the newest slot, in slots
        self.steps = 0  # slots this reading added
        self.clear()

    def row(self, offset: int, count: int) -> np.ndarray:
        """A writable uint16 view of the state."""
        return np.frombuffer(self.state, dtype=np.uint16, count=count, offset=offset)

    def clear(self) -> None:
        self.load(bytes(len(self.state)))

    def load(self, state: bytes | bytearray | memoryview) -> None:
        memoryview(self.state)[:] = state
        values = struct.unpack_from(STREAM_FORMAT, state)
        self.stream.read_slots = list(values[:_READ_WORDS])
        for name, value in zip(STREAM_FIELDS.split()[1:], values[_READ_WORDS:]):
            setattr(self.stream, name, value)
        self.history[:] = list(
            struct.unpack_from(f"<{self.model.kept_slots}H", state, self.model.history_offset)
        )
        if self.ledger:
            self.ledger.load()

    def dump(self) -> bytes:
        values = self.stream.read_slots + [
            getattr(self.stream, name) for name in STREAM_FIELDS.split()[1:]
        ]
        struct.pack_into(STREAM_FORMAT, self.state, 0, *values)
        struct.pack_into(
            f"<{len(self.history)}H", self.state, self.model.history_offset, *self.history
        )
        if self.ledger:
            self.ledger.store()
        return bytes(self.state)

    def glucose(self, slots_back: int) -> int:
        """Exactly `slots_back` times 5 minutes before the reading, in 0.01 mg/dL."""
        if not slots_back:
            return self.reading
        if slots_back > self.slots_behind:
            return self.slots[self.slots_behind]
        if not self.phase_q15:
            return self.slots[slots_back]
        return mix(self.slots[slots_back], self.slots[slots_back - 1], self.phase_q15)

    @property
    def is_warm(self) -> bool:
        return bool(self.slots_behind + 1 >= self.model.warmup_slots)

    def time_of_day_s(self, time_s: int) -> int:
        return ((time_s - self.stream.midnight_s) & U32) % DAY_S

    def tell_pairings(self, kind: int, value: float) -> int:
        """Of an event other than a reading, or of a reading that was backfilled."""
        result = UNHEARD
        for stage in self.model.pairings:
            result = stage.hear_reference(self, kind, value)
        return result

    def raise_mark(self, mark: int) -> None:
        self.stream.mark = max(self.stream.mark, mark)
