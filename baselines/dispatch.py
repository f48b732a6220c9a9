"""Choosing among compiled functions by number, as compiled code cannot index a list of them."""

from collections.abc import Sequence
from typing import Any

import numba
from numba.extending import intrinsic


def by_position(functions: Sequence[Any]) -> Any:
    """In compiled code, `result(position, one, two)` calls that function, or none if it is −1."""

    def call(typing_context: Any, position: Any, one: Any, two: Any) -> Any:
        kinds = [numba.typeof(each) for each in functions]
        signatures = [kind.get_call_type(typing_context, (one, two), {}) for kind in kinds]

        def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
            chosen, *passed = arguments
            for number, (kind, signature) in enumerate(zip(kinds, signatures, strict=True)):
                with builder.if_then(builder.icmp_signed("==", chosen, chosen.type(number))):
                    context.get_function(kind, signature)(builder, passed)

        return numba.void(position, one, two), emit

    return intrinsic(call)
