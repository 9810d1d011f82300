"""Load a kernel's machine code with LLVM, and call it through ctypes.

The code is a line that lists the results' types, and then an object file with one C function. That takes a buffer
for the results, each number as it is, and each array as its Python object. It returns 0 unless the kernel failed.
"""

import ctypes
import os
import struct
from collections.abc import Callable
from functools import cache
from typing import Any

import llvmlite
import numpy as np
from llvmlite import binding as llvm

from restore.compiled.arguments import Signature, flattened, is_number

RESULT_FORMATS = {"f": "d", "i": "q", "u": "Q", "b": "?7x"}
"""How `struct` reads each kind of number from its eight bytes of the buffer."""


def identity() -> str:
    """All about this machine and its LLVM that the code depends on."""
    return " ".join((llvmlite.__version__, llvm.get_process_triple(), *_processor()))


def target_machine() -> llvm.TargetMachine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target, (name, features) = llvm.Target.from_triple(llvm.get_process_triple()), _processor()
    relocation = "static" if target.name.startswith("x86") else "pic" if target.name.startswith("ppc") else "default"
    return target.create_target_machine(name, features, opt=3, reloc=relocation, jit=True)


def load(code: bytes, symbol: str, signature: Signature) -> Callable[..., Any]:
    results, _, object_file = code.partition(b"\n")
    engine = _engine()
    engine.add_object_file(llvm.ObjectFileRef.from_data(object_file))
    engine.finalize_object()
    parameters = [np.ctypeslib.as_ctypes_type(k) if is_number(k) else ctypes.py_object for k in flattened(signature)]
    entry = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, *parameters)(engine.get_function_address(symbol))
    layout = struct.Struct("".join(RESULT_FORMATS[kind] for kind in results.decode().rstrip(",")))
    buffer_type, is_tuple = ctypes.c_uint64 * (layout.size // 8), results.endswith(b",")

    def call(*values: Any) -> Any:
        buffer = buffer_type() if results else None
        if entry(buffer, *values):
            raise RuntimeError("a compiled kernel raised an error")
        if buffer is None:
            return None
        return layout.unpack(buffer) if is_tuple else layout.unpack(buffer)[0]

    return call


@cache
def _processor() -> tuple[str, str]:
    """Its name and features. numba's variables for them count, as where one cache serves a mixed cluster."""
    if name := os.environ.get("NUMBA_CPU_NAME"):
        return name, os.environ.get("NUMBA_CPU_FEATURES", "")
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every system
        return llvm.get_host_cpu_name(), ""


@cache
def _engine() -> llvm.ExecutionEngine:
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
