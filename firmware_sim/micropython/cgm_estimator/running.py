"""Runs a model's kernels and stages on one moment. The twin of csrc/stages.c."""

from cgm_estimator.frame import Frame
from cgm_estimator.headers import MAX_CHANNELS, SLOT_S, STREAM_HAS_CLOCK, Status
from cgm_estimator.numbers import ONE_Q15, f32
from cgm_estimator.output import Output, screen


def run_model(frame: Frame, time_s: int, status: int) -> list[Output]:
    """`time_s` is the reading's on the caller's clock, and `status` that of its history."""
    model = frame.model
    if model.needs_clock and not frame.stream.flags & STREAM_HAS_CLOCK:
        status = Status.NEEDS_CLOCK
    is_warm = status < Status.WARMING_UP
    channels = _blend(frame) if is_warm else [0.0] * MAX_CHANNELS
    outputs = []
    for index, slots in enumerate(model.horizon_slots):
        output = Output(time_s - model.delay_s + slots * SLOT_S, slots * 5, status)
        if is_warm:
            output.value_mgdl = channels[index]
            screen(output, model.bounded)
        outputs.append(output)
    for stage in model.stages:
        stage.apply(frame, channels, outputs)
        for output in outputs:
            screen(output, model.bounded)
    return outputs


def _blend(frame: Frame) -> list[float]:
    kernels = frame.model.kernels
    blend = [0.0] * MAX_CHANNELS
    for kernel in kernels:
        for index, value in enumerate(kernel.run(frame)):
            weight_q15 = kernel.weights_q15[index]
            if len(kernels) == 1:
                blend[index] = value
            elif weight_q15:
                blend[index] = f32(blend[index] + f32(value * (weight_q15 / ONE_Q15)))
    return blend
