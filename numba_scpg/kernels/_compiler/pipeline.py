"""The steps from Python to machine code, without those that a kernel does not need.

Numba gives every function its own wrappers, optimisation and machine code, and then does the last
two again in each caller. Here a function that compiled code calls is a *fragment*: it is only
translated to LLVM, and the rest is done once, in the kernel that Python calls.
"""

import inspect
from typing import Any

from numba.core import codegen, compiler, compiler_machinery, typed_passes, untyped_passes

from .lowering import Lower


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
    """Code that is only ever linked into a caller.

    The exception is code that uses its environment of Python objects, as to raise an error with
    a computed message. Numba can give it one only if it has machine code of its own.
    """

    uses_environment = False

    def _optimize_functions(self, module: Any) -> None:
        self.uses_environment |= str(module).count("NumbaEnv") > 1  # more than its declaration
        super()._optimize_functions(module)

    def _optimize_final_module(self) -> None:
        if self.uses_environment:
            super()._optimize_final_module()

    def _finalize_final_module(self) -> None:
        if self.uses_environment:
            super()._finalize_final_module()
        self._finalized = True


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "numba_scpg_lowering"
    lowering_class = Lower


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _OfferToCallers(compiler_machinery.LoweringPass):
    """Callers look a function up by its entry point, so a fragment needs something in its place."""

    _name = "numba_scpg_offer_to_callers"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        if state.library.uses_environment:
            state.targetctx.get_executable(state.library, state.cr.fndesc, state.cr.env)
        state.cr = state.cr._replace(cfunc=object().__sizeof__)  # any new built-in will do
        state.targetctx.insert_user_function(state.cr.cfunc, state.cr.fndesc, [state.library])
        return True


def _idle_passes(function: Any) -> set[Any]:
    """Those that would walk the whole function and find nothing to do."""
    if not function.__module__.startswith("numba_scpg."):
        return set()
    idle = {typed_passes.NopythonRewrites}  # it fuses array expressions, and kernels use loops
    if not any(map(inspect.iscode, function.__code__.co_consts)):
        idle |= {untyped_passes.InlineClosureLikes, untyped_passes.MakeFunctionToJitFunction}
    return idle


class Pipeline(compiler.CompilerBase):
    _library: Any = _Library

    def define_pipelines(self) -> list[Any]:
        from .. import __all__ as public

        state = self.state
        # That wrapper serves only code that takes a kernel as a first-class function.
        state.flags.no_cfunc_wrapper = state.func_id.func_name not in public
        state.library = self._library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(state)
        idle = _idle_passes(state.func_id.func)
        manager.passes = [
            (_Lowering if step is typed_passes.NativeLowering else step, purpose)
            for step, purpose in manager.passes
            if step not in idle
        ]
        manager.finalize()
        return [manager]


class FragmentPipeline(Pipeline):
    _library = _Fragment

    def define_pipelines(self) -> list[Any]:
        (manager,), flags = super().define_pipelines(), self.state.flags
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        manager.add_pass_after(_OfferToCallers, _Lowering)
        manager.finalize()
        return [manager]
