"""Compiles every kernel for one arithmetic into an object file. Run as a program by ``loading``."""

from __future__ import annotations

import gc
import hashlib
import importlib
import os
import sys
from pathlib import Path
from types import FunctionType
from typing import Any

import llvmlite.binding as llvm
import numba
from llvmlite import ir

from quadgrg.arithmetic.kernels import ENTRIES, KERNELS
from quadgrg.arithmetic.native.double_double import double_double
from quadgrg.arithmetic.native.loading import PACKAGE, kernel_files, target_machine
from quadgrg.arithmetic.native.memory import numba_type
from quadgrg.arithmetic.native.signatures import signature


class Compiler:
    """Compiles kernels, callees first, each for the one signature that its annotations give."""

    def __init__(self, number: Any) -> None:
        self.number = number
        self.dispatchers: dict[Any, Any] = {}

    def dispatcher(self, kernel: Any) -> Any:
        if kernel not in self.dispatchers:
            self.dispatchers[kernel] = self._compile(KERNELS[kernel])
        return self.dispatchers[kernel]

    def _compile(self, function: Any) -> Any:
        namespace = dict(function.__globals__)
        for name in function.__code__.co_names:
            if isinstance(namespace.get(name), FunctionType) and namespace[name] in KERNELS:
                namespace[name] = self.dispatcher(namespace[name])
        arguments, result = signature(function)
        types = numba_type(result, self.number)(*(numba_type(kind, self.number) for kind in arguments))
        compile_function = numba.njit(
            types, error_model="numpy", _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True
        )
        return compile_function(FunctionType(function.__code__, namespace))

    def add_entry(self, module: Any, symbol: str, kernel: Any) -> Any:
        """Adds the C function that ``loading`` calls, and returns the code that it needs."""
        (compiled,) = self.dispatcher(kernel).overloads.values()
        context = compiled.target_context
        arguments, result = signature(KERNELS[kernel])
        number = context.get_value_type(self.number).as_pointer()
        integer = ir.IntType(64)
        c_types = {"number": number, "int": integer, "bool": integer, "float": ir.DoubleType()}
        parameters = [c_types.get(kind, ir.IntType(8).as_pointer()) for kind in arguments]
        if result in ("number", "none"):
            prototype = ir.FunctionType(ir.VoidType(), parameters + [number] * (result == "number"))
        else:
            prototype = ir.FunctionType(c_types[result], parameters)
        wrapper = ir.Function(module, prototype, symbol)
        builder = ir.IRBuilder(wrapper.append_basic_block())
        convert = {"number": builder.load, "bool": lambda value: builder.trunc(value, ir.IntType(1))}
        values = [
            convert[kind](value) if kind in convert else value
            for kind, value in zip(arguments, wrapper.args, strict=False)
        ]
        callee = context.declare_function(module, compiled.fndesc)
        _, outcome = context.call_conv.call_function(
            builder, callee, compiled.signature.return_type, compiled.signature.args, values
        )
        if result == "number":
            builder.store(outcome, wrapper.args[-1])
        if result in ("number", "none"):
            builder.ret_void()
        else:
            builder.ret(builder.zext(outcome, integer) if result == "bool" else outcome)
        return llvm.parse_assembly(compiled.library.get_llvm_str())


def object_code(number: Any) -> bytes:
    """Links the entry kernels into one module, and optimises it as a whole."""
    compiler, wrappers = Compiler(number), ir.Module()
    libraries = [compiler.add_entry(wrappers, symbol, kernel) for symbol, kernel in ENTRIES.items()]
    machine = target_machine()
    module = llvm.parse_assembly(str(wrappers))
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    for library in libraries:
        for function in library.functions:
            if not function.is_declaration and function.linkage == llvm.Linkage.external:
                function.linkage = llvm.Linkage.weak_odr  # An entry may also be another's callee.
        module.link_in(library)
    for value in [*module.functions, *module.global_variables]:
        if not value.is_declaration and value.name not in ENTRIES:
            value.linkage = llvm.Linkage.internal
    options = llvm.create_pipeline_tuning_options(speed_level=3)
    passes = llvm.create_pass_builder(machine, options)
    passes.getModulePassManager().run(module, passes)
    return bytes(machine.emit_object(module))


def main(arithmetic: str, destination: Path) -> None:
    gc.disable()  # The process is short-lived, and collecting Numba's many objects is a tenth of its time.
    for path in kernel_files():
        importlib.import_module(".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts))
    code = object_code(numba.float64 if arithmetic == "float64" else double_double)
    # Two first runs may race here: each writes a whole file of its own and renames it.
    partial = destination.with_suffix(f".{os.getpid()}.part")
    partial.write_bytes(hashlib.sha256(code).digest() + code)
    partial.replace(destination)


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
