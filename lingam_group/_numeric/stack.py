"""Small scratch arrays for kernels, which the compiler can keep in registers."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic


def _typed(typing_context: Any, shape: Any, dtype: Any) -> tuple[Any, Callable]:
    array_type = types.Array(dtype.dtype, len(shape), "C")

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lengths, item = (
            cgutils.unpack_tuple(builder, arguments[0]),
            context.get_data_type(dtype.dtype),
        )
        steps = [context.get_constant(types.intp, 1)]
        for length in reversed(lengths):
            steps.insert(0, builder.mul(steps[0], length))
        item_size = context.get_constant(types.intp, context.get_abi_sizeof(item))
        array = context.make_array(array_type)(context, builder)
        context.populate_array(
            array,
            data=builder.alloca(item, steps[0]),
            shape=lengths,
            strides=[builder.mul(step, item_size) for step in steps[1:]],
            itemsize=item_size,
            meminfo=None,
        )
        return array._getvalue()

    return array_type(types.UniTuple(types.intp, len(shape)), dtype), emit


# Called as ``np.empty`` is, with a tuple for the shape. The array lasts until the kernel returns,
# so make it before any loop, keep it to a few kilobytes, and never return it.
on_stack: Callable[..., np.ndarray] = (
    np.empty if vars(numba.config)["DISABLE_JIT"] else intrinsic(_typed)
)
