"""Passing a named tuple of arrays to compiled code as one pointer.

Numba passes a tuple by copying every field of every array in it. For the simplex that is hundreds of words a call,
which costs more than a pivot and doubles the time to compile. A `Reference` is a table of each array's address and
shape instead. Inside compiled code it reads exactly like the tuple.
"""

from collections.abc import Callable
from functools import cache
from typing import Annotated, Any, Generic, NamedTuple, TypeVar, cast, get_args, get_origin, get_type_hints

import numpy as np
from numba import extending, from_dtype, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.np import arrayobj
from numpy.typing import NDArray

from cutbank.trainer.arrays import Floats, Integers

Indices = NDArray[np.uint32]  # unsigned, so that the compiled code does not test each one for wrapping around
Matrix = Annotated[Floats, 2]
IntegerMatrix = Annotated[Integers, 2]
Arrays = TypeVar("Arrays", bound=NamedTuple)

# Looked up whole, since NumPy's versions build these aliases in different ways.
_ELEMENTS: dict[object, type] = {Floats: np.float64, Integers: np.int64, Indices: np.uint32}


@cache
def _layouts(kind: type) -> dict[str, tuple[np.dtype[Any], int]]:
    """Each field's element type and number of dimensions."""
    found = {}
    for name, hint in get_type_hints(kind, include_extras=True).items():
        array, dimensions = get_args(hint) if get_origin(hint) is Annotated else (hint, 1)
        found[name] = (np.dtype(_ELEMENTS[array]), dimensions)
    return found


class Reference(types.Type):
    def __init__(self, kind: type) -> None:
        self.fields = {name: types.Array(from_dtype(item), rank, "C") for name, (item, rank) in _layouts(kind).items()}
        super().__init__(f"Reference({kind.__name__})")


@extending.register_model(Reference)
class _Model(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, reference: Reference) -> None:
        super().__init__(manager, reference, cgutils.intp_t.as_pointer())  # type: ignore[no-untyped-call]


@extending.infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> Any:  # type: ignore[override]
        return reference.fields.get(name)


@extending.lower_getattr_generic(Reference)  # type: ignore[untyped-decorator]
def _load_field(context: Any, builder: Any, reference: Reference, table: Any, name: str) -> Any:
    kind, first = reference.fields[name], 3 * list(reference.fields).index(name)
    address, *shape = (builder.load(cgutils.gep_inbounds(builder, table, first + at)) for at in range(kind.ndim + 1))
    for word in (address, *shape):  # the table never changes during a call, so loops need not read it again
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
    array = arrayobj.make_array(kind)(context, builder)
    item = context.get_constant(types.intp, kind.dtype.bitwidth // 8)
    strides = [builder.mul(item, shape[1]), item] if kind.ndim == 2 else [item]
    arrayobj.populate_array(array, builder.inttoptr(address, array.data.type), shape, strides, item, None)
    return array._getvalue()


class Referenced(Generic[Arrays]):
    """A tuple of arrays with its table. It keeps the arrays alive, and a copy or a pickle of it gets a new table."""

    def __init__(self, arrays: Arrays) -> None:
        words = []
        for array, layout in zip(arrays, _layouts(type(arrays)).values(), strict=True):
            if (array.dtype, array.ndim) != layout or not array.flags.c_contiguous or not array.flags.writeable:
                raise TypeError(f"compiled code needs contiguous, writable arrays of {layout}")
            words.append((array.__array_interface__["data"][0], *array.shape, 0)[:3])
        self.arrays, self.table = arrays, np.array(words, np.int64)

    def __reduce__(self) -> tuple[Any, ...]:
        return Referenced, (self.arrays,)


def reader(kind: type[Arrays]) -> Callable[[Integers], Arrays]:
    """A function for compiled code that turns a table into something that reads like `kind`."""
    reference = Reference(kind)

    def read(typing_context: Any, table: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return arrayobj.make_array(table)(context, builder, arguments[0]).data

        return reference(table), generate

    return cast(Callable[[Integers], Arrays], extending.intrinsic(read))
