"""Validates a blob and reads its header and sections."""

import struct
from binascii import crc32

from cgm_estimator.codes import Refused, require
from cgm_estimator.headers import (
    BACKFILL_SLOTS,
    BLOB_MAGIC,
    BLOB_VERSION,
    CRC_END,
    CURVE_BYTES,
    CURVE_FORMAT,
    CURVE_STATE_BYTES,
    DOSE_KINDS,
    DOSES_BYTES,
    ENTRY_BYTES,
    FIRST_STAGE_TYPE,
    LEDGER_BYTES,
    LEDGER_LONG_ENTRIES,
    LEDGER_SHORT_ENTRIES,
    MAX_CHANNELS,
    MAX_CURVES,
    MAX_KERNELS,
    MAX_OUTPUTS,
    MAX_STAGES,
    MODEL_BOUNDED,
    MODEL_BYTES,
    MODEL_FLAGS,
    MODEL_FORMAT,
    MODEL_NEEDS_CLOCK,
    MODEL_PLANS,
    PAIRING_LOG_BYTES,
    PLANNED_SLOTS,
    SECTION_BYTES,
    SECTION_FORMAT,
    SLOT_S,
    STAGE_NAMES,
    STREAM_BYTES,
    STREAM_GROWTH_BYTES,
    Result,
)
from cgm_estimator.numbers import pad4

TYPE_CHECKING = False
if TYPE_CHECKING:
    from cgm_estimator.stages import Section
    from cgm_estimator.stages.memory import Memory
    from cgm_estimator.stages.references import PairingStage


def check_envelope(data: memoryview, magic: int, version: int) -> int:
    """The CRC of a blob or snapshot whose first three words hold."""
    found_magic, found_version, crc = struct.unpack_from("<3I", data)
    require(found_magic == magic)
    require(found_version <= version, Result.NEWER_VERSION)
    require(found_version and crc == crc32(data[CRC_END:]))
    return int(crc)


class Model:
    def __init__(self, blob: bytes) -> None:
        require(len(blob) >= MODEL_BYTES)
        # A copy, since a frozen blob may be unaligned. Sections keep ulab views into it.
        self._blob = bytearray(blob)
        data = memoryview(self._blob)
        self.crc = check_envelope(data, BLOB_MAGIC, BLOB_VERSION)
        header = struct.unpack_from(MODEL_FORMAT, data)
        size, counted_bytes = header[3:5]
        self.sections_end: int = STREAM_GROWTH_BYTES + counted_bytes
        self.history_slots, self.warmup_slots, self.delay_slots = header[5:8]
        self.output_count, kernel_count, stage_count = header[8:11]
        self.horizon_slots: list[int] = list(header[11:15])[: self.output_count]
        curve_count, self.dose_slots, flags, reserved = header[15:]
        self.bounded, self.needs_clock = (
            bool(flags & MODEL_BOUNDED),
            bool(flags & MODEL_NEEDS_CLOCK),
        )
        self.planned_slots = PLANNED_SLOTS if flags & MODEL_PLANS else 0
        self.delay_s = self.delay_slots * SLOT_S

        sections_at = MODEL_BYTES + CURVE_BYTES * curve_count
        require(size == len(data) >= sections_at and not flags & ~MODEL_FLAGS and not reserved)
        require(1 <= self.output_count <= MAX_OUTPUTS and curve_count <= MAX_CURVES)
        require(1 <= kernel_count <= MAX_KERNELS and stage_count <= MAX_STAGES)
        require(self.history_slots >= max(2, self.delay_slots + 1))
        require(1 <= self.warmup_slots <= self.history_slots)

        # Each is (first_keep_q16, second_keep_q16, sources).
        self.curves: list[tuple[int, ...]] = [
            struct.unpack_from(CURVE_FORMAT, data, at)
            for at in range(MODEL_BYTES, sections_at, CURVE_BYTES)
        ]
        require(not any(curve[2] & ~DOSE_KINDS for curve in self.curves))
        self.history_end = STREAM_BYTES + pad4(2 * self.history_slots)
        dose_bytes = CURVE_STATE_BYTES * curve_count + 4 * (self.dose_slots + self.planned_slots)
        self.doses_bytes = dose_bytes + DOSES_BYTES if dose_bytes else 0

        self.memory: Memory | None = None  # it enters itself as it loads
        self.pairings: list[PairingStage] = []  # likewise
        self.kernels: list[Section] = []  # complete by the time that a stage loads
        self.sections = self._read_sections(data[sections_at:], kernel_count, stage_count)
        self.stages = self.sections[kernel_count:]
        self.listeners = [kernel for kernel in self.kernels if kernel.hears_doses]
        self.ledger_entries = 0
        if self.doses_bytes or self.listeners:
            self.ledger_entries = LEDGER_LONG_ENTRIES if self.dose_slots else LEDGER_SHORT_ENTRIES
        self.state_bytes = self.sections_end
        if self.ledger_entries:
            self.state_bytes += LEDGER_BYTES + ENTRY_BYTES * self.ledger_entries
        for stage in self.pairings[::-1]:
            stage.log_offset = self.state_bytes
            self.state_bytes += PAIRING_LOG_BYTES
        self.logs_end = self.state_bytes
        self.history_offset, self.kept_slots = STREAM_BYTES, self.history_slots
        if self.pairings:
            self.history_offset = self.logs_end
            self.kept_slots = (self.history_slots + BACKFILL_SLOTS + 1) & ~1
            self.state_bytes += 2 * self.kept_slots

    def _read_sections(self, data: memoryview, kernels: int, stages: int) -> "list[Section]":
        sections = []
        state_end = self.history_end + self.doses_bytes
        for index in range(kernels + stages):
            require(len(data) >= SECTION_BYTES)
            header = struct.unpack_from(SECTION_FORMAT, data)
            size, state_offset, state_bytes, number, channels = header[:5]
            state_offset += STREAM_GROWTH_BYTES
            require(SECTION_BYTES <= size <= len(data) and state_offset == state_end)
            require(size % 4 == state_bytes % 4 == 0)
            require((index < kernels) == (number < FIRST_STAGE_TYPE))
            require(index >= kernels or self.output_count <= channels <= MAX_CHANNELS)
            section = _section_class(number)(state_offset, state_bytes, channels, header[5:])
            section.load(self, data[SECTION_BYTES:size])
            sections.append(section)
            self.kernels = sections[:kernels]
            state_end += state_bytes
            data = data[size:]
        require(not len(data) and state_end == self.sections_end)
        return sections


def _section_class(number: int) -> "type[Section]":
    try:
        module = __import__("cgm_estimator.stages." + STAGE_NAMES[number], None, None, ["STAGE"])
    except (KeyError, ImportError):
        raise Refused(Result.NOT_LINKED) from None
    found: type[Section] = module.STAGE
    return found
