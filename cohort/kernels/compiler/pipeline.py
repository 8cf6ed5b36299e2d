"""numba's compiler, less the work that kernels do not need.

It optimises a kernel once, with all that it calls inlined, and counts no references to arguments.
"""

from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any

from llvmlite import binding
from llvmlite.ir import IntType, MetaDataString
from numba import types
from numba.core import cgutils, ir
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.ir_utils import build_definitions, get_definition, guard
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering
from numba.core.untyped_passes import IRProcessing

from cohort.kernels.compiler.instructions import REPLACEMENTS
from cohort.kernels.compiler.signatures import recalling_signatures

#: These serve array expressions, branches on types, jitted closures, ``with`` and the like.
_UNUSED_PASSES = {
    *("DeadBranchPrune", "FindLiterallyCalls", "InlineClosureLikes", "InlineInlinables"),
    *("LiteralPropagationSubPipelinePass", "LiteralUnroll", "MakeFunctionToJitFunction"),
    *("NopythonRewrites", "RewriteSemanticConstants", "WithLifting"),
}


class _KernelLibrary(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """Only tidy the code enough for numba to see which reference counts cancel."""
        module.data_layout = self._codegen._data_layout
        passes = binding.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, self._codegen._pass_builder(opt=0))


class _InnerLibrary(_KernelLibrary):
    """Code that is only ever inlined, so it needs neither optimising nor machine code."""

    codegen: Any = SimpleNamespace(set_env=lambda *_: None)

    def finalize(self) -> None:
        for library in dict.fromkeys(self._linking_libraries):
            self._final_module.link_in(library._get_module_for_linking(), preserve=True)
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _Lower(Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        self._loops: dict[int, Any] = {}

    def extract_function_arguments(self) -> Any:
        """Borrow the arrays. The caller keeps them alive, so a slice need not count as an owner."""

        def borrowed(array: Any) -> None:
            array.meminfo = array.meminfo.type(None)

        given = zip(self.fndesc.argtypes, super().extract_function_arguments(), strict=True)
        self.fnargs = [self._with_each_array(kind, value, borrowed) for kind, value in given]
        return self.fnargs

    def lower_inst(self, statement: Any) -> None:
        if isinstance(statement, ir.Return):
            name = statement.value.name
            self._with_each_array(self.typeof(name), self.loadvar(name), self._refuse_borrowed)
        super().lower_inst(statement)
        if isinstance(statement, ir.Jump) and self._closes_loop(statement.target):
            self.builder.block.terminator.set_metadata("llvm.loop", self._loop(statement.target))

    def _with_each_array(self, kind: Any, value: Any, visit: Callable[[Any], None]) -> Any:
        if isinstance(kind, types.Array):
            array = self.context.make_array(kind)(self.context, self.builder, value)
            visit(array)
            return array._getvalue()
        members: Any = kind if isinstance(kind, types.BaseTuple) else ()
        for place, own in enumerate(members):
            member = self._with_each_array(own, self.builder.extract_value(value, place), visit)
            value = self.builder.insert_value(value, member, place)
        return value

    def _refuse_borrowed(self, array: Any) -> None:
        with cgutils.if_unlikely(self.builder, cgutils.is_null(self.builder, array.meminfo)):
            message = "A kernel may return only arrays that it made, and no part of an argument."
            self.call_conv.return_user_exc(self.builder, TypeError, (message,))

    def _closes_loop(self, target: int) -> bool:
        return self.blkmap[target].is_terminated

    def _loop(self, target: int) -> Any:
        """Keep a loop of unknown length rolled. Most are short, and copies take long to compile."""
        if target not in self._loops:
            add, text = self.module.add_metadata, partial(MetaDataString, self.module)
            rolled = add([text("llvm.loop.unroll.runtime.disable")])
            single = add([text("llvm.loop.interleave.count"), IntType(32)(1)])
            loop = add([text(str(target))])
            loop.operands = loop, rolled, single  # LLVM asks that it refer to itself
            self._loops[target] = loop
        return self._loops[target]


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(NativeLowering):
    _name = "cohort_lowering"
    lowering_class: Any = _Lower


@register_pass(mutates_CFG=False, analysis_only=False)
class _ReplaceBuiltins(FunctionPass):
    _name = "cohort_builtins"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        code = state.func_ir
        for block in code.blocks.values():
            for assignment in block.find_insts(ir.Assign):
                named = _global_named(code, assignment.value)
                for function, replacement in REPLACEMENTS:
                    if named is function:
                        assignment.value = ir.Global(function.__name__, replacement, assignment.loc)
        code._definitions = build_definitions(code.blocks)
        return True


def _global_named(code: Any, value: Any) -> Any:
    """Return what a global name stands for, or an attribute of one, such as ``np.empty``."""
    if isinstance(value, ir.Expr) and value.op == "getattr":
        return getattr(
            _global_named(code, guard(get_definition, code, value.value)), value.attr, None
        )
    return value.value if isinstance(value, ir.Global) else None


class KernelCompiler(CompilerBase):
    """The ``pipeline_class`` of all kernels."""

    def compile_extra(self, function: Any) -> Any:
        with recalling_signatures():
            return super().compile_extra(function)

    def define_pipelines(self) -> list[Any]:
        state = self.state
        library = _InnerLibrary if state.flags.no_cpython_wrapper else _KernelLibrary
        state.library = library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        manager = DefaultPassBuilder.define_nopython_pipeline(state)
        manager.passes = [
            (_Lowering if step is NativeLowering else step, about)
            for step, about in manager.passes
            if step.__name__ not in _UNUSED_PASSES
        ]
        manager.add_pass_after(_ReplaceBuiltins, IRProcessing)
        manager.finalize()
        return [manager]
