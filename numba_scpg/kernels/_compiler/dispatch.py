"""Each kernel's machine code is made once, in the kernel that Python calls.

Numba gives every function its own wrappers, optimisation and machine code, and then does the last
two again in each caller. So a kernel that is called by another is only translated to LLVM here.
"""

import functools
import gc
from typing import Any

from numba.core import codegen, compiler, compiler_machinery, registry, typed_passes, types

from .cache import Cache


class _Library(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """The whole module is optimised later. Only reference counts must be pruned before."""
        module.data_layout = self._codegen._data_layout
        functions = list(module.functions)
        if module.name == "wrapper" or not any(f.name == "NRT_incref" for f in functions):
            return
        for function in functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)


class _Fragment(_Library):
    """Code that is only ever linked into a caller."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _OfferToCallers(compiler_machinery.LoweringPass):
    """Callers look a function up by its entry point, so a fragment needs something in its place."""

    _name = "numba_scpg_offer_to_callers"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        state.cr = state.cr._replace(cfunc=object().__sizeof__)  # any new built-in will do
        state.targetctx.insert_user_function(state.cr.cfunc, state.cr.fndesc, [state.library])
        return True


class _Pipeline(compiler.CompilerBase):
    _library: Any = _Library

    def define_pipelines(self) -> list[Any]:
        from .. import __all__ as public

        state = self.state
        # That wrapper serves only code that takes a kernel as a first-class function.
        state.flags.no_cfunc_wrapper = state.func_id.func_name not in public
        state.library = self._library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        return [compiler.DefaultPassBuilder.define_nopython_pipeline(state)]


class _FragmentPipeline(_Pipeline):
    _library = _Fragment

    def define_pipelines(self) -> list[Any]:
        (passes,), flags = super().define_pipelines(), self.state.flags
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        passes.add_pass_after(_OfferToCallers, typed_passes.NativeLowering)
        passes.finalize()
        return [passes]


class Kernel(registry.CPUDispatcher):
    """What Python calls. Compiled code that names it gets its fragment instead."""

    def __init__(self, function: Any, locals: Any = None, targetoptions: Any = None) -> None:
        super().__init__(function, locals, targetoptions, _Pipeline)
        self._cache = Cache(function)

    @functools.cached_property
    def _fragment(self) -> Any:
        return registry.CPUDispatcher(self.py_func, None, self.targetoptions, _FragmentPipeline)

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._fragment)

    def recompile(self) -> None:
        super().recompile()
        self._fragment.recompile()

    def compile(self, signature: Any) -> Any:
        collecting = gc.isenabled()
        gc.disable()  # the compiler makes millions of objects, and each collection visits them all
        try:
            return super().compile(signature)
        finally:
            if collecting:
                gc.enable()
