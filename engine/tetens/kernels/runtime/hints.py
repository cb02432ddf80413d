"""Three facts about kernels that the optimiser cannot know.

No index is negative, so none need be counted from the end. A store to one field of a record,
or to an array of floats, changes no other field and no array's address, so those stay in registers.
Loops are short, so unrolling one of unknown length costs more than it saves.
"""

from typing import Any

from llvmlite import ir

from tetens.kernels.runtime.references import FIELD


def _counts_from_end(choice: Any) -> bool:
    """Whether it is numba's `index + size if index < 0 else index`."""
    test, wrapped, index = choice.operands
    is_test = isinstance(test, ir.ICMPInstr) and test.op == "slt" and test.operands[0] is index
    is_sum = getattr(wrapped, "opname", "") == "add" and wrapped.operands[0] is index
    return is_test and is_sum and getattr(test.operands[1], "constant", 1) in (0, None)


def _kind_of_memory(address: Any, item: Any) -> str | None:
    """Accesses of two kinds never overlap. One of no kind may overlap any."""
    source = address.operands[0] if isinstance(address, ir.CastInstr) else address
    if isinstance(source, ir.GEPInstr):
        whole = source.pointer.type.pointee
        if isinstance(whole, ir.ArrayType) and whole.element == ir.IntType(8):
            return f"byte {source.indices[1].constant} of a record of {whole.count}"
        if source.name.startswith(FIELD):
            return FIELD
        if getattr(item, "element", item) == ir.DoubleType() and whole == item:
            return None if isinstance(source.pointer, ir.AllocaInstr) else "floats"
    return None


def add_hints(module: ir.Module) -> None:
    root, zero = module.add_metadata(["tetens"]), ir.IntType(64)(0)
    rolled = module.add_metadata(["llvm.loop.unroll.runtime.disable"])
    for function in module.functions:
        for step in (step for block in function.blocks for step in block.instructions):
            if isinstance(step, ir.SelectInstr) and _counts_from_end(step):
                step.operands = (ir.IntType(1)(0), *step.operands[1:])
            elif isinstance(step, ir.Branch | ir.ConditionalBranch):
                loop = ir.MDValue(module, [], name=str(len(module.metadata)))
                loop.operands = (loop, rolled)
                step.set_metadata("llvm.loop", loop)
            elif isinstance(step, ir.LoadInstr | ir.StoreInstr):
                item = step.type if isinstance(step, ir.LoadInstr) else step.operands[0].type
                if name := _kind_of_memory(step.operands[-1], item):
                    kind = module.add_metadata([name, root, zero])
                    step.set_metadata("tbaa", module.add_metadata([kind, kind, zero]))
