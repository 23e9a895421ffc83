"""Compiles a helper only as far as its callers need: to LLVM's code, which they link in.

Left to itself, numba optimises each helper with all that it calls, and makes machine code of it
that nothing ever runs. That is a third of all compiling. The steps that are left out here are
internal ones, so with a numba that lacks them, helpers are compiled in its own way.
"""

import functools
from typing import Any

from numba.core import codegen, compiler

_STEPS = (
    "_optimize_functions",
    "_optimize_final_module",
    "_finalize_final_module",
    "_finalize_dynamic_globals",
)


@functools.cache
def pipeline_for_helpers() -> type:
    """The `pipeline_class` of `numba.njit`."""
    usual_library: Any = getattr(codegen, "JITCodeLibrary", None)
    if not all(hasattr(usual_library, step) for step in _STEPS):
        return compiler.Compiler

    class LinkOnlyLibrary(usual_library):
        def _optimize_functions(self, module: Any) -> None:
            module.data_layout = self._codegen._data_layout  # noqa: SLF001

        def _optimize_final_module(self) -> None:
            """The kernel that links it in does that."""

        def _finalize_final_module(self) -> None:
            self._finalize_dynamic_globals()
            self._finalized = True

    class LinkOnlyPipeline(compiler.Compiler):
        def compile_extra(self, function: Any) -> Any:
            state, context = self.state, self.state.targetctx
            state.library = LinkOnlyLibrary(context.codegen(), function.__qualname__)
            state.flags.no_compile = True
            # Callers look a helper up by its entry point. Any built-in method of its own will do.
            compiled = super().compile_extra(function)._replace(entry_point=object().__sizeof__)
            context.insert_user_function(compiled.entry_point, compiled.fndesc, [compiled.library])
            return compiled

    return LinkOnlyPipeline
