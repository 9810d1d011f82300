"""Turn a kernel into machine code that stands alone.

numba translates each function to LLVM's language. Left to itself it would optimise and assemble each, and then again
within every caller. Here that is done once, for the kernel as a whole, in half the time. This takes private names of
numba's, so it is used only with the versions that `fallback` lists as tried.
"""

import contextlib
import ctypes
import gc
from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import cache
from typing import Any, Protocol

import numba
from llvmlite import binding as llvm
from llvmlite import ir
from numba.core import cgutils, codegen, compiler, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.core.typing import templates
from numba.extending import lower_builtin

from restore.compiled.arguments import Signature, flattened, is_number, is_tuple
from restore.compiled.machine import target_machine

_BYTES = ir.IntType(8).as_pointer()
_OUT_OF_REACH = ("numba", "NRT", "Py", "_Py")  # how the names begin that only numba, or a holder of the GIL, may use


class Source(Hashable, Protocol):
    function: Callable[..., Any]
    inline: bool


class _ArrayObject(ctypes.Structure):
    """The start of numpy's `PyArrayObject`, which is a part of its stable C interface."""

    _fields_ = (
        ("header", ctypes.c_byte * object.__basicsize__),
        ("data", ctypes.c_void_p),
        ("axes", ctypes.c_int),
        ("shape", ctypes.c_void_p),
        ("strides", ctypes.c_void_p),
    )


class _Unoptimised(codegen.JITCodeLibrary):
    """Gathers a function and those that it calls, and does no more."""

    def add_linking_library(self, library: Any) -> None:
        if library is not rtsys.library:  # numba's memory management, which no kernel uses
            super().add_linking_library(library)

    def _optimize_functions(self, module: llvm.ModuleRef) -> None:
        pass

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def compile_kernel(kernel: Source, signature: Signature, symbol: str, callable_kernels: Iterable[Source]) -> bytes:
    """The code that `machine.load` takes."""
    with global_compiler_lock, _without_collecting_garbage():
        for each in callable_kernels:
            _make_callable(each)
        translated = _translate(kernel, tuple(map(_numba_type, signature)))
        module = llvm.parse_assembly(str(_entry(translated, signature, symbol)))
        module.link_in(translated.library._get_module_for_linking(), preserve=True)
        machine = target_machine()
        _optimise(module, symbol, machine)
        needed = [item.name for item in (*module.functions, *module.global_variables) if item.is_declaration]
        if lacking := [name for name in needed if name.startswith(_OUT_OF_REACH)]:
            raise TypeError(f"{kernel.function.__name__} cannot be a kernel, because it needs {', '.join(lacking)}")
        returned = translated.signature.return_type
        kinds = "".join(map(_kind_of_number, _results(returned))) + "," * _holds_several(returned)
        return kinds.encode() + b"\n" + machine.emit_object(module)


@contextlib.contextmanager
def _without_collecting_garbage() -> Iterator[None]:
    """numba makes so many objects that Python would spend a tenth of the time on searching them."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@cache
def _translate(kernel: Source, argument_types: tuple[types.Type, ...]) -> Any:
    flags: Any = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.fastmath = True
    flags.nrt, flags.error_model, flags.forceinline = False, "numpy", kernel.inline
    typing, target = cpu_target.typing_context, cpu_target.target_context
    library = _Unoptimised(target.codegen(), kernel.function.__name__)
    return compiler.compile_extra(typing, target, kernel.function, argument_types, None, flags, {}, library)


@cache
def _make_callable(kernel: Source) -> None:
    """Teach numba what a call of this kernel from another one means."""

    class Call(templates.AbstractTemplate):
        key = kernel

        def generic(self, arguments: tuple[types.Type, ...], keywords: dict[str, types.Type]) -> Any:
            return None if keywords else _translate(kernel, tuple(map(types.unliteral, arguments))).signature

    templates.infer_global(kernel, types.Function(Call))

    @lower_builtin(kernel, types.VarArg(types.Any))
    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: list[ir.Value]) -> ir.Value:
        callee = _translate(kernel, signature.args)
        context.add_linking_libs([callee.library])
        return context.call_internal(builder, callee.fndesc, signature, arguments)


def _numba_type(kind: Any) -> types.Type:
    if is_number(kind):
        return numba.from_dtype(kind)
    if is_tuple(kind):
        return types.BaseTuple.from_types(list(map(_numba_type, kind[1])), kind[0])
    dtype, axes, is_ordered, is_writeable = kind
    return types.Array(numba.from_dtype(dtype), axes, "C" if is_ordered else "A", readonly=not is_writeable)


def _holds_several(kind: Any) -> bool:
    return isinstance(kind, types.BaseTuple)


def _results(returned: Any) -> list[types.Type]:
    parts = list(returned) if _holds_several(returned) else [] if returned == types.none else [returned]
    return list(map(types.unliteral, parts))


def _kind_of_number(number: types.Type) -> str:
    if not isinstance(number, types.Float | types.Integer | types.Boolean):
        raise TypeError(f"a kernel cannot return {number}")
    return str(numba.np.numpy_support.as_dtype(number).kind)


def _entry(translated: Any, signature: Signature, symbol: str) -> ir.Module:
    """The C function that Python calls."""
    context, (returned, argument_types) = (
        translated.target_context,
        (translated.fndesc.restype, translated.fndesc.argtypes),
    )
    module = context.create_module(symbol)
    parameters = [context.get_argument_type(_numba_type(k)) if is_number(k) else _BYTES for k in flattened(signature)]
    function = ir.Function(module, ir.FunctionType(ir.IntType(32), [_BYTES, *parameters]), symbol)
    builder, (buffer, *given) = ir.IRBuilder(function.append_basic_block()), function.args
    values = iter(given)
    arguments = [_argument(context, builder, kind, values) for kind in argument_types]
    callee = context.declare_function(module, translated.fndesc)
    status, result = context.call_conv.call_function(builder, callee, returned, argument_types, arguments)
    numbers = cgutils.unpack_tuple(builder, result) if _holds_several(returned) else [result]
    for k, (number, kind) in enumerate(zip(numbers, _results(returned), strict=False)):
        wide = {"f": types.float64, "b": types.uint8}.get(_kind_of_number(kind), types.int64)
        value = context.cast(builder, number, kind, wide)
        builder.store(value, cgutils.pointer_add(builder, buffer, 8 * k, value.type.as_pointer()))
    builder.ret(builder.zext(status.is_error, ir.IntType(32)))
    return module


def _argument(context: Any, builder: ir.IRBuilder, kind: Any, values: Iterator[ir.Value]) -> ir.Value:
    """numba's form of the next argument, from as many of the C function's `values` as it takes."""
    if _holds_several(kind):
        return context.make_tuple(builder, kind, [_argument(context, builder, part, values) for part in kind])
    value = next(values)
    if not isinstance(kind, types.Array):
        return context.data_model_manager[kind].from_argument(builder, value)

    def field(name: str, pointer_type: ir.Type) -> ir.Value:
        offset = getattr(_ArrayObject, name).offset
        return builder.load(cgutils.pointer_add(builder, value, offset, pointer_type.as_pointer()))

    array = context.make_array(kind)(context, builder)
    shape, strides = (builder.load(field(name, array.shape.type.as_pointer())) for name in ("shape", "strides"))
    size = context.get_abi_sizeof(context.get_data_type(kind.dtype))
    data = field("data", array.data.type)
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None)
    return array._getvalue()


def _optimise(module: llvm.ModuleRef, symbol: str, machine: llvm.TargetMachine) -> None:
    """With the entry alone in view from outside, LLVM drops all else, or inlines it."""
    for item in (*module.functions, *module.global_variables):
        if not item.is_declaration and item.name != symbol:
            item.linkage = "internal"
    options = llvm.create_pipeline_tuning_options(2)
    options.loop_vectorization = options.loop_interleaving = True
    options.slp_vectorization = options.loop_unrolling = False  # unrolling takes time, and speeds up no kernel
    passes = llvm.create_pass_builder(machine, options)
    passes.getModulePassManager().run(module, passes)
