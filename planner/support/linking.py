"""Link-time optimization for a kernel of many parts.

numba optimizes each function with all that it calls, and turns each into machine code, so a part
at the foot of the call graph is worked over again for every caller. Here the parts are only linked,
and the kernel is optimized once, as a whole. That also lets LLVM drop the arguments that a part
does not read. It leans on private members of numba's library, and does without if they are gone.
"""

from typing import Any, ClassVar

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_PACKAGE = __name__.partition(".")[0]
_MEMBERS = ("_optimize_final_module", "_final_module", "_shared_module")


def _relink(module: Any, old: tuple[Linkage, ...], new: Linkage) -> Any:
    for function in module.functions:
        if not function.is_declaration and function.linkage in old:
            function.linkage = new
    return module


class _PartLibrary(JITCodeLibrary):
    def add_ir_module(self, module: Any) -> None:
        """A part that is not forced inline stays a call, however many arguments that would save."""
        for function in module.functions:
            is_part = _PACKAGE in function.name and not function.is_declaration
            if is_part and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
        super().add_ir_module(module)  # type: ignore[no-untyped-call]

    def _optimize_final_module(self) -> None:
        visible = Linkage.external, Linkage.linkonce_odr
        self._shared_module = _relink(self._final_module.clone(), visible, Linkage.linkonce_odr)
        _relink(self._final_module, visible, Linkage.available_externally)


class _WholeLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        _relink(self._final_module, (Linkage.linkonce_odr,), Linkage.internal)
        super()._optimize_final_module()  # type: ignore[no-untyped-call]


class PartCompiler(Compiler):
    """Its functions have no machine code of their own, so only compiled code can call them."""

    library: ClassVar[type[JITCodeLibrary]] = _PartLibrary

    def compile_extra(self, function: Any) -> Any:
        library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        if all(hasattr(JITCodeLibrary, name) or name in vars(library) for name in _MEMBERS):
            library.enable_object_caching()  # type: ignore[no-untyped-call]
            self.state.library = library
        return super().compile_extra(function)  # type: ignore[no-untyped-call]


class WholeCompiler(PartCompiler):
    """For the kernel that calls the parts."""

    library = _WholeLibrary
