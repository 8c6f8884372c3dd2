"""How kernels and loops become machine code. Importing this module loads numba.

By itself, numba optimises each function and turns it into machine code together with all that it
calls, so a tree of calls is compiled once for each level. Here a kernel is only translated to
LLVM's language. The loop that calls it is then optimised and compiled once, with the whole tree.

None of this changes what a kernel computes: it only shortens the compilation. It subclasses numba's
internals, which is why numba is held to one minor version. To try a new one, run the tests with an
empty `SUBDIV_CACHE_DIR`. They compare each compiled loop with the same code in plain Python.
"""

from collections import Counter
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core import codegen, compiler, compiler_machinery, ir, lowering, typed_passes
from numba.extending import overload

from subdiv.kernels.decorators import KERNELS_TO_REGISTER, Kernel


def dispatcher_of(loop: Callable[..., Any]) -> Any:
    """numba's version of `loop`, which compiles when it is first called."""
    return numba.njit(nogil=True, no_cfunc_wrapper=True, pipeline_class=_LoopCompiler)(loop)


def register_kernels() -> None:
    """Hand numba every function that was decorated as a kernel since the last call."""
    while KERNELS_TO_REGISTER:
        _register(KERNELS_TO_REGISTER.pop())


def _register(kernel: Kernel) -> None:
    """What `numba.extending.register_jitable` does, with a choice of body."""
    options = {
        "_nrt": kernel.allocates,
        "forceinline": kernel.is_inlined,
        "no_cpython_wrapper": True,
        "no_cfunc_wrapper": True,
        "pipeline_class": _KernelCompiler,
    }
    register = overload(kernel.function, jit_options=options, strict=False)
    register(lambda *args, **kwargs: kernel.compiled_body)


class _KernelLibrary(codegen.JITCodeLibrary):
    """A kernel in LLVM's language, which never becomes machine code by itself."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _KernelCodegen:
    """numba's code generator, less the environment that only a function called from Python has."""

    def __init__(self, numbas: Any) -> None:
        self._numbas = numbas

    def __getattr__(self, name: str) -> Any:
        return getattr(self._numbas, name)

    def set_env(self, name: str, environment: Any) -> None:
        pass


class _LoopLibrary(codegen.JITCodeLibrary):
    """A loop with all that it calls, optimised in one pass where numba takes three."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            # A named tuple of arrays is passed as a hundred numbers. LLVM drops those that a
            # kernel does not read, if no other library can call that kernel.
            if function.linkage == llvm.Linkage.linkonce_odr and function.name.startswith("_ZN"):
                function.linkage = llvm.Linkage.internal
        tuning = llvm.create_pipeline_tuning_options(speed_level=int(numba.config.OPT))
        tuning.loop_vectorization, tuning.slp_vectorization = True, False
        # Most loops go over a few agents or goods, where unrolling only adds code.
        tuning.loop_unrolling = tuning.loop_interleaving = False
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)


class _Flags(compiler.Flags):
    """numba compiles a callee anew for each set of its callers' flags, and is slow to compare them.

    Among our callers, only the counting of references changes what a callee must do.
    """

    def __hash__(self) -> int:
        return hash(self.nrt)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Flags) and self.nrt == other.nrt


class _Lower(lowering.Lower):
    """Without reference counts, a named tuple need not be copied at each use, nor be cleared."""

    def init(self) -> None:
        super().init()
        self._unchanged_arguments: dict[str, Any] = {}
        self._assignments = Counter(
            step.target.name
            for block in self.blocks.values()
            for step in block.find_insts(ir.Assign)
        )

    def storevar(self, value: Any, name: str, argidx: int | None = None) -> None:
        super().storevar(value, name, argidx)
        if argidx is not None and self._assignments[name] == 1:
            self._unchanged_arguments[name] = value

    def loadvar(self, name: str) -> Any:
        if name in self._unchanged_arguments:
            return self._unchanged_arguments[name]
        return super().loadvar(name)

    def delvar(self, name: str) -> None:
        pass


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _LoweringWithoutCounts(typed_passes.NativeLowering):
    _name = "subdiv_lowering"
    lowering_class = _Lower


class _KernelCompiler(compiler.Compiler):
    """numba's compiler, with our library, flags and lowering in place of its own."""

    def __init__(
        self, typing: Any, target: Any, _: Any, arguments: Any, result: Any, flags: Any, names: Any
    ) -> None:
        library = self._new_library(target.codegen())
        super().__init__(typing, target, library, arguments, result, _Flags(flags), names)

    def _new_library(self, generator: Any) -> Any:
        return _KernelLibrary(_KernelCodegen(generator), "kernel")

    def define_pipelines(self) -> list[Any]:
        [pipeline] = super().define_pipelines()
        if not self.state.flags.nrt:
            for place, (step, description) in enumerate(pipeline.passes):
                if step is typed_passes.NativeLowering:
                    pipeline.passes[place] = _LoweringWithoutCounts, description
            pipeline.finalize()
        return [pipeline]


class _LoopCompiler(_KernelCompiler):
    def _new_library(self, generator: Any) -> Any:
        library = _LoopLibrary(generator, "loop")
        library.enable_object_caching()
        return library
