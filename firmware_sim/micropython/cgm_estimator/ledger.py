"""Makes the order in which doses arrive not matter. The twin of csrc/ledger.c."""

import struct

from cgm_estimator import doses
from cgm_estimator.frame import Frame
from cgm_estimator.headers import (
    DAY_S,
    ENTRY_AMOUNT_BITS,
    ENTRY_AMOUNT_MASK,
    ENTRY_BYTES,
    ENTRY_DOSE,
    ENTRY_DURATION,
    ENTRY_FORMAT,
    ENTRY_NO_SHIFT,
    ENTRY_SHIFT,
    ENTRY_TEMPORARY,
    ENTRY_USUAL,
    KEY_MULTIPLIER,
    LATEST_S,
    LEDGER_BYTES,
    LEDGER_FORMAT,
    LEDGER_HAS_RATE,
    LEDGER_HAS_USUAL,
    LEDGER_NOW_S,
    LEDGER_STARTED,
    LEDGER_WAITING,
    LONGEST_RESEND_S,
    MOST_CARBS_G,
    PLAN_KINDS,
    PUMP_KINDS,
    RATE_COARSE_STEP,
    RATE_FINE_STEPS,
    RETRACT,
    SLOT_S,
    STREAM_DOSED,
    STREAM_STARTED,
    UNHEARD,
    Kind,
    Result,
    Status,
)
from cgm_estimator.journal import Basal, Journal, code_of
from cgm_estimator.numbers import ONE_Q16, U32, bits, float_from_q16, from_bits, i32, q16_from_float

TYPE_CHECKING = False
if TYPE_CHECKING:
    Event = tuple[int, ...]  # the time, the value's bits, the kind and the lead

# A waiting value stays as its bits, since a restored state may hold a NaN there.
_FORMAT = LEDGER_FORMAT.replace("f", "I")


def _rate_from_q16(rate_q16: int) -> int:
    fine = doses.thousandths(rate_q16)
    over = max(0, fine - RATE_FINE_STEPS)
    return (fine - over + over // RATE_COARSE_STEP) & ENTRY_AMOUNT_MASK


def _q16_from_rate(rate: int) -> int:
    rate &= ENTRY_AMOUNT_MASK
    return (rate + max(0, rate - RATE_FINE_STEPS) * (RATE_COARSE_STEP - 1)) * ONE_Q16 // 1000


def _acting_s(kind: int) -> int:
    return DAY_S if kind == Kind.LONG_ACTING else LATEST_S


class Ledger:
    def __init__(self, frame: Frame) -> None:
        self._frame = frame
        self._model = model = frame.model
        self._kinds_read = PUMP_KINDS if model.dose_slots or model.listeners else 0
        self._kinds_read |= PLAN_KINDS if model.planned_slots else 0
        for curve in model.curves:
            self._kinds_read |= curve[2]
        self.load()

    def load(self) -> None:
        state, at = self._frame.state, self._model.sections_end
        values: tuple[int, ...] = struct.unpack_from(_FORMAT, state, at)
        self._journal = journal = Journal(state, at + LEDGER_BYTES, self._model.ledger_entries)
        self._flags, journal.count, self._waiting_count = values[:3]
        journal.doses_from_s, journal.rates_from_s = values[3:5]
        self._time_s, self._doubt_s, self._rate_time_s = values[5:8]
        journal.earlier, self._present = Basal(*values[8:11]), Basal(*values[11:14])
        self._waiting: list[Event] = [values[at : at + 4] for at in range(14, len(values), 4)]

    def store(self) -> None:
        journal, at = self._journal, self._model.sections_end
        values = [self._flags, journal.count, self._waiting_count]
        values += [journal.doses_from_s, journal.rates_from_s]
        values += [self._time_s, self._doubt_s, self._rate_time_s]
        for basal in (journal.earlier, self._present):
            values += [basal.end_s, basal.rate, basal.usual]
        for event in self._waiting:
            values.extend(event)
        struct.pack_into(_FORMAT, self._frame.state, at, *values)
        journal.store(self._frame.state, at + LEDGER_BYTES)

    def take(self, sent_kind: int, value: float, lead_min: int, is_in_reach: bool) -> int:
        """Take an event other than a reading. UNHEARD if it is no dose that the model reads."""
        self._open()
        time_s, waiting = self._frame.time_s, self._waiting
        kind, back = sent_kind & ~RETRACT, bool(sent_kind & RETRACT)
        is_read = self._kinds_read >> kind & 1
        if is_read:
            self._frame.stream.flags |= STREAM_DOSED
            if not is_in_reach:
                self._doubt(kind)
        if not is_in_reach or (back and not is_read):
            return UNHEARD
        event = (time_s, bits(abs(value)), sent_kind if is_read else Kind.CGM, lead_min)

        place = self._waiting_count
        while place and i32(time_s - waiting[place - 1][0]) < 0:
            place -= 1
        for index in range(place - 1, -1, -1):
            other = waiting[index]
            if other[0] != time_s:
                break
            if other[2] != kind:
                continue
            if other[1] == event[1] and (back or other[3] == lead_min):
                if back:
                    self._stop_waiting(index)
                return Result.OK if back else Result.DUPLICATE
            if event[2] == Kind.BASAL_RATE:
                break
        is_due = i32(time_s - self._time_s) <= 0
        is_full = self._waiting_count == LEDGER_WAITING
        if back and not is_due:
            return Result.NOT_FOUND
        if back or (not place and (is_due or is_full)):
            return self._apply(event)
        if is_full:
            self._apply_earliest()
            place -= 1
        waiting[place + 1 : self._waiting_count + 1] = waiting[place : self._waiting_count]
        waiting[place] = event
        self._waiting_count += 1
        return Result.OK if is_read else UNHEARD

    def reach(self) -> None:
        """Bring the doses up to the frame's reading, and mark its outputs if they are in doubt."""
        self._open()
        frame = self._frame
        while self._waiting_count and i32(frame.time_s - self._waiting[0][0]) >= 0:
            self._apply_earliest()
        self._move_on(frame.time_s, True)

        ahead_s = (self._time_s - frame.time_s) & U32
        if frame.stream.stepped_slots:
            self._doubt(Kind.BOLUS)
        if ahead_s > LEDGER_NOW_S:
            self._doubt_s = (self._doubt_s + LATEST_S) & U32
            self._time_s = frame.time_s
            if self._model.doses_bytes:
                doses.restart_clock(frame)
            self._tell(Kind.CGM, 0.0)
        if (self._doubt_s or ahead_s > SLOT_S) and frame.stream.flags & STREAM_DOSED:
            frame.raise_mark(Status.DOSE_DOUBT)
        shift_s = doses.align(frame) if self._model.doses_bytes else 0
        if shift_s:
            self._journal.make_room(1)
            self._journal.enter(LEDGER_NOW_S, code_of(ENTRY_SHIFT, shift_s + ENTRY_NO_SHIFT))

    def restore(self, stored: memoryview) -> None:
        """Copy a stored ledger into a zeroed one. Its journal may be longer than this one."""
        at = self._model.sections_end
        memoryview(self._frame.state)[at : at + LEDGER_BYTES] = stored[:LEDGER_BYTES]
        self.load()
        journal = self._journal
        count, journal.count = journal.count, 0
        for at in range(
            LEDGER_BYTES, min(len(stored), LEDGER_BYTES + count * ENTRY_BYTES), ENTRY_BYTES
        ):
            journal.make_room(1)
            journal.enter(*struct.unpack_from(ENTRY_FORMAT, stored, at))

    def adopt(self) -> None:
        """Start a zeroed ledger for doses that were counted without one."""
        self._open()
        frame, journal = self._frame, self._journal
        if frame.stream.flags & STREAM_STARTED:
            rate = _rate_from_q16(doses.basal_q16(frame)) if self._model.doses_bytes else 0
            journal.earlier, self._present = Basal(0, rate, rate), Basal(0, rate, rate)
            self._rate_time_s = self._time_s
            journal.doses_from_s = journal.rates_from_s = LEDGER_NOW_S
            self._flags = LEDGER_STARTED | LEDGER_HAS_RATE | (LEDGER_HAS_USUAL if rate else 0)
            frame.stream.flags |= STREAM_DOSED

    def _open(self) -> None:
        if self._journal.count > self._model.ledger_entries:
            self._journal.count = 0
        if self._waiting_count > LEDGER_WAITING:
            self._waiting_count = 0
        if not self._flags & LEDGER_STARTED:
            self._time_s = self._frame.time_s

    def _doubt(self, kind: int) -> None:
        self._doubt_s = max(self._doubt_s, _acting_s(kind))

    def _stop_waiting(self, index: int) -> None:
        self._waiting_count -= 1
        for at in range(index, self._waiting_count):
            self._waiting[at] = self._waiting[at + 1]

    def _apply_earliest(self) -> None:
        time_s, value_bits, kind, lead_min = self._waiting[0]
        is_read = kind <= Kind.PLANNED_BOLUS and self._kinds_read >> kind & 1
        if not is_read or value_bits > bits(MOST_CARBS_G):
            self._waiting[0] = (time_s, value_bits, Kind.CGM, lead_min)
        self._apply(self._waiting[0])
        self._stop_waiting(0)

    def _apply(self, event: "Event") -> int:
        time_s, _, sent_kind, lead_min = event
        kind = sent_kind & ~RETRACT
        self._move_on(time_s, False)
        if kind == Kind.CGM:
            return UNHEARD
        late_s = (self._time_s - time_s) & U32
        if late_s > LEDGER_NOW_S:
            holds = sent_kind == Kind.BASAL_RATE and not lead_min and self._is_newest_rate(time_s)
            if holds and time_s == self._rate_time_s:
                return Result.DUPLICATE
            if holds or not 2 * _acting_s(kind) < late_s <= LONGEST_RESEND_S:
                self._doubt(kind)
            if not holds:
                return Result.BACKDATED
            late_s = LEDGER_NOW_S
        take = self._take_rate if kind == Kind.BASAL_RATE else self._take_dose
        result = take(event, LEDGER_NOW_S - late_s)
        if result == Result.OK and late_s and self._model.listeners:
            self._doubt(kind)
        return result

    def _take_dose(self, event: "Event", place_s: int) -> int:
        time_s, value_bits, sent_kind, lead_min = event
        journal, kind, back = self._journal, sent_kind & ~RETRACT, sent_kind & RETRACT
        key = (value_bits + (kind << 8) + lead_min) * KEY_MULTIPLIER & U32
        code = code_of(ENTRY_DOSE, key >> (32 - ENTRY_AMOUNT_BITS))
        index = journal.find_dose(place_s, code)
        if index is not None:
            if not back:
                return Result.DUPLICATE
            journal.remove(index)
        elif not back:
            journal.make_room(1)
            journal.enter(place_s, code)
        elif place_s >= journal.doses_from_s:
            return Result.NOT_FOUND

        value = from_bits(value_bits)
        was_held = not self._model.doses_bytes or doses.count(
            self._frame, (time_s, value, sent_kind, lead_min), self._slots_since(place_s)
        )
        if not was_held or place_s < journal.doses_from_s:
            self._doubt(kind)
        self._tell(kind, -value if back else value)
        return Result.OK

    def _is_newest_rate(self, time_s: int) -> bool:
        return not self._flags & LEDGER_HAS_RATE or i32(time_s - self._rate_time_s) >= 0

    def _take_rate(self, event: "Event", place_s: int) -> int:
        time_s, value_bits, sent_kind, lead_min = event
        journal, value, back = self._journal, from_bits(value_bits), bool(sent_kind & RETRACT)
        rate = _rate_from_q16(q16_from_float(value))
        kind = ENTRY_TEMPORARY if lead_min and not back else ENTRY_USUAL
        index = journal.find_rate(place_s, rate, lead_min, back)
        if not back:
            if index is not None:
                return Result.DUPLICATE
            journal.make_room(2 if lead_min else 1)
        if place_s < journal.rates_from_s:
            self._doubt(Kind.BASAL_RATE)
            if back or not self._is_newest_rate(time_s):
                return Result.BACKDATED
            place_s = journal.rates_from_s
        if index is None and back:
            return Result.NOT_FOUND

        self._count_basal(place_s, kind, True)
        if index is not None:
            has_duration = journal.kind(index) == ENTRY_TEMPORARY
            journal.remove(index)
            if has_duration and index < journal.count:
                journal.remove(index)
        else:
            if self._is_newest_rate(time_s):
                self._rate_time_s = time_s
            self._flags |= LEDGER_HAS_RATE | (0 if lead_min else LEDGER_HAS_USUAL)
            journal.enter(place_s, code_of(kind, rate))
            if lead_min:
                journal.enter(place_s, code_of(ENTRY_DURATION, lead_min))
        self._count_basal(place_s, kind, False)
        self._tell_rate()
        if self._present.rate == rate:
            self._tell(Kind.BASAL_RATE, value)
        return Result.OK

    def _count_basal(self, from_s: int, until: int, back: bool) -> None:
        journal, index, counted_s = self._journal, 0, from_s
        earlier = journal.earlier
        self._present = basal = Basal(earlier.end_s, earlier.rate, earlier.usual)
        while True:
            while index < journal.count and journal.kind(index) < ENTRY_DURATION:
                index += 1
            next_s = journal.places_s[index] if index < journal.count else LEDGER_NOW_S
            ends_first = 0 < basal.end_s <= next_s and basal.rate != basal.usual
            if ends_first:
                next_s = basal.end_s
            if counted_s < next_s and self._model.doses_bytes:
                span = self._slots_since(counted_s), self._slots_since(next_s)
                doses.count_basal(self._frame, _q16_from_rate(basal.rate), span, back)
                counted_s = next_s
            if ends_first:
                basal.rate = basal.usual
            elif index < journal.count:
                if next_s > from_s and journal.kind(index) >= until:
                    counted_s = LEDGER_NOW_S
                journal.follow(basal, index)
                index += 1
            else:
                return

    def _slots_since(self, place_s: int) -> int:
        into_slot_s = self._time_s - doses.slot_time_s(self._frame)
        before_s = i32(LEDGER_NOW_S - place_s - into_slot_s - self._journal.shift_since_s(place_s))
        if place_s >= LEDGER_NOW_S or before_s <= 0:
            return 0
        return min((before_s + SLOT_S - 1) // SLOT_S, 255)

    def _tell(self, kind: int, value: float) -> None:
        for listener in self._model.listeners:
            listener.hear(self._frame, self._time_s, kind, value)
        if kind == Kind.BASAL_RATE and self._model.doses_bytes:
            doses.set_basal(self._frame, q16_from_float(value))

    def _tell_rate(self) -> None:
        present = self._present
        if 0 < present.end_s <= LEDGER_NOW_S:
            present.end_s, present.rate = 0, present.usual
            if not self._flags & LEDGER_HAS_USUAL:
                self._doubt(Kind.BASAL_RATE)
        self._tell(Kind.BASAL_RATE, float_from_q16(_q16_from_rate(present.rate)))

    def _pass(self, elapsed_s: int, move_doses: bool) -> None:
        self._journal.age(elapsed_s)
        self._present.end_s = max(0, self._present.end_s - elapsed_s)
        self._doubt_s = max(0, self._doubt_s - elapsed_s)
        self._time_s = (self._time_s + elapsed_s) & U32
        if move_doses and self._model.doses_bytes:
            doses.reach(self._frame, self._time_s, self._time_s)

    def _move_on(self, time_s: int, is_reading: bool) -> None:
        elapsed_s, left_s = i32(time_s - self._time_s), self._present.end_s - LEDGER_NOW_S
        self._flags |= LEDGER_STARTED
        if elapsed_s < 0:
            return
        if 0 <= left_s < elapsed_s:
            self._pass(left_s, True)
            self._tell_rate()
            elapsed_s -= left_s
        self._pass(elapsed_s, not is_reading)
        self._tell(Kind.CGM, 0.0)
