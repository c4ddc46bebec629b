"""Writes the MicroPython runtime's copy of the C core's numbers and layouts.

Run it after a change to csrc/, once the extension is rebuilt. `EST_SLOT_S` becomes `SLOT_S`, and
the struct `est_curve` becomes `CURVE_FORMAT`, `CURVE_BYTES` and `CURVE_FIELDS`. Only names that the
runtime imports are written, since each takes heap.
"""

import ast
from pathlib import Path

from estimator._native import lib
from estimator.headers import enumerated, field_names, listed, packing

RUNTIME = Path(__file__).resolve().parent.parent / "firmware_sim" / "micropython"
TARGET = RUNTIME / "cgm_estimator" / "headers.py"
ENUMS = {
    "Kind": ("est_event_kind", "EST_"),
    "Result": ("est_result", "EST_"),
    "Status": ("est_status", "EST_STATUS_"),
}


def wanted_names() -> list[str]:
    return sorted(
        {
            alias.name
            for path in RUNTIME.rglob("*.py")
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
            if isinstance(node, ast.ImportFrom) and node.module == "cgm_estimator.headers"
            for alias in node.names
        }
    )


def literal(name: str) -> str:
    operators = listed("EST_BINARY_OPERATORS") | listed("EST_UNARY_OPERATORS")
    if hasattr(lib, f"EST_{name}"):
        return str(getattr(lib, f"EST_{name}"))
    if name.startswith("OP_"):
        return str(operators[name.removeprefix("OP_").lower()])
    if name == "STAGE_NAMES":
        stages = listed("EST_KERNELS") | listed("EST_STAGES")
        return "{\n" + "".join(f'    {stages[each]}: "{each}",\n' for each in stages) + "}"
    struct, _, aspect = f"est_{name.lower()}".rpartition("_")
    return {
        "format": f'"{packing(struct).format}"' + "  # fmt: skip" * (packing(struct).size > 200),
        "bytes": str(packing(struct).size),
        "fields": '"' + " ".join(field_names(struct)) + '"  # fmt: skip',
    }[aspect]


def source() -> str:
    lines = [
        '"""Written by tools/make_micropython_headers.py from csrc/, which explains each name."""',
        "",
        *(f"{name} = {literal(name)}" for name in wanted_names() if name not in ENUMS),
    ]
    for name, enum in ENUMS.items():
        lines += ["", "", f"class {name}:"]
        lines += [f"    {member} = {number}" for member, number in enumerated(*enum).items()]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    TARGET.write_text(source(), encoding="utf-8")
