"""`estimator run MODEL PATH [-o OUT.csv]`"""

import argparse
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from pathlib import Path

import numpy as np

from estimator import output_kinds
from estimator._native import lib
from estimator.cli.console import print_result, warn
from estimator.cli.inputs import add_reading_options, load_recording, reading_options
from estimator.cli.show import add_model_argument
from estimator.cli.writing import add_force_option
from estimator.core import kind_name
from estimator.errors import EstimatorError
from estimator.events import CORE_KINDS
from estimator.files import check_outputs, write_file
from estimator.model import Model
from estimator.model.needs import unmet_needs
from estimator.outputs import Refusal, Trace
from estimator.readers.live import LiveRow, live_events
from estimator.recording import EventKind, Recording, spell_times
from estimator.stream import Stream
from estimator.units import Unit

HEADER = "time,output,for_time,value_mgdl,low_mgdl,high_mgdl,status\n"

_HINTS = {
    "future_time": "the first event after 48 h of silence is not trusted; later ones are",
    "not_found": "give the time and amount of the row that is taken back",
}


def configure(parser: argparse.ArgumentParser) -> None:
    add_model_argument(parser)
    parser.add_argument("path", metavar="PATH", help="a recording, or - for live plain-format rows")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="OUT.csv", help="default: standard output"
    )
    parser.add_argument(
        "--planned", action="store_true", help="announce a file's meals and boluses 2 h early"
    )
    add_reading_options(parser)
    add_force_option(parser)


def run(args: argparse.Namespace) -> int:
    stream = Stream(Model.load(args.model))
    check_outputs([(args.output, output_kinds.RUN_ROWS)], [args.model, args.path], args.force)
    if args.json and not args.output:
        raise EstimatorError("--json prints a summary, so the rows need a file; add -o OUT.csv")
    counts = (_run_live if args.path == "-" else _run_file)(stream, args)
    if args.output:
        text = (
            f"wrote {counts['outputs']} outputs to {args.output}, {counts['values']} with a value"
        )
        print_result(args, {key: counts[key] for key in ("outputs", "values", "refused")}, text)
    return 0


def _run_file(stream: Stream, args: argparse.Namespace) -> Counter[str]:
    recording = load_recording(args.path, args)
    if not len(recording.readings):
        raise EstimatorError(f"{args.path} has no CGM readings; give a recording that has some")
    for message in unmet_needs(stream.model, recording, args.planned):
        warn(message)
    trace = stream.run(recording, planned=args.planned)
    by_result: dict[str, list[Refusal]] = {}
    for refusal in trace.refusals:
        by_result.setdefault(refusal.result, []).append(refusal)
    for refusals in by_result.values():
        _warn_of_first(_refused(refusals[0], recording, args.report_unit), len(refusals))
    if set_aside := _set_aside(trace, recording):
        _warn_of_first(set_aside[0], len(set_aside))
    text = args.report_unit.column(HEADER) + "".join(_rows(trace, recording, args.report_unit))
    if args.output:
        write_file(args.output, text)
    else:
        sys.stdout.write(text)
    return _count(trace, trace.refusals)


def _run_live(stream: Stream, args: argparse.Namespace) -> Counter[str]:
    if args.planned:
        raise EstimatorError("--planned looks ahead, which live input cannot; give a file")
    for message in unmet_needs(stream.model, None, planned=False):
        warn(message)
    counts: Counter[str] = Counter()
    # A live run may never end, so its file grows row by row instead of being written whole.
    with args.output.open("w", encoding="utf-8") if args.output else nullcontext(sys.stdout) as out:
        print(args.report_unit.column(HEADER), end="", file=out, flush=True)
        for line, row in live_events(sys.stdin.buffer, reading_options(args), warn):
            trace, refusals = _push_row(stream, row)
            messages = [_refused(refusal, row, args.report_unit) for refusal in refusals]
            for message in messages + _set_aside(trace, row):
                warn(f"line {line}: {message}")
            print("".join(_rows(trace, row, args.report_unit)), end="", file=out, flush=True)
            counts += _count(trace, refusals)
    return counts


def _push_row(stream: Stream, row: LiveRow) -> tuple[Trace, list[Refusal]]:
    """What a recording can hold is run as one; retractions and temporary rates follow it."""
    if row.clock_step_s:
        stream.step_clock(row.clock_step_s)
    is_temporary = (row.kinds == EventKind.BASAL_RATE) & (row.basal_duration_min > 0)
    is_live = is_temporary | row.retracts
    trace = stream.run(row.select(~is_live))
    refusals = list(trace.refusals)
    for index in np.flatnonzero(is_live):
        time_s, value = int(row.times_s[index]), float(row.values[index])
        kind = EventKind(row.kinds[index])
        if row.retracts:
            step = stream.retract(time_s, kind, value)
        else:
            offset_s, minutes = int(row.offsets_s[index]), row.basal_duration_min
            step = stream.push(time_s, kind, value, utc_offset_s=offset_s, duration_min=minutes)
        if step.result != "ok":
            name = kind_name(CORE_KINDS[kind] | lib.EST_RETRACT * row.retracts)
            refusals.append(Refusal(time_s, name, value, step.result))
    return trace, refusals


def _count(trace: Trace, refusals: Sequence[Refusal]) -> Counter[str]:
    values = int(np.isfinite(trace.values_mgdl).sum())
    return Counter(outputs=trace.values_mgdl.size, values=values, refused=len(refusals))


def _refused(refusal: Refusal, recording: Recording, unit: Unit) -> str:
    (time,) = recording.spell_times([refusal.time_s])
    is_glucose = refusal.kind.endswith(("cgm", "reference"))
    value = refusal.value / unit.mgdl if is_glucose else refusal.value
    text = f"refused as {refusal.result}: {refusal.kind} {value:g} at {time}"
    return f"{text} ({_HINTS[refusal.result]})" if refusal.result in _HINTS else text


def _set_aside(trace: Trace, recording: Recording) -> list[str]:
    """The core tells of such a reference with the reading that settles its fate."""
    times_s = trace.times_s[trace.statuses[:, 0] == "reference_set_aside"]
    return [f"a reference before {time} was set aside" for time in recording.spell_times(times_s)]


def _warn_of_first(first: str, count: int) -> None:
    warn(first + (f", and {count - 1} more" if count > 1 else ""))


def _rows(trace: Trace, recording: Recording, unit: Unit) -> Iterator[str]:
    times = np.repeat(recording.spell_times(trace.times_s), len(trace.names)).tolist()
    # Spelled with the offset in force at the reading, since a later one is not known yet.
    offsets_s = np.repeat(recording.offsets_at(trace.times_s), len(trace.names))
    for_times = spell_times(trace.for_times_s.ravel(), offsets_s, recording.clock)
    numbers = (
        [
            "" if number != number else f"{number:z.2f}"
            for number in (column / unit.mgdl).ravel().tolist()
        ]
        for column in (trace.values_mgdl, trace.lows_mgdl, trace.highs_mgdl)
    )
    statuses = trace.status_cells()
    for cells in zip(times, trace.names * len(trace), for_times, *numbers, statuses, strict=True):
        yield ",".join(cells) + "\n"
