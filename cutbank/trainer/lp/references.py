"""Passing a named tuple of arrays to compiled code as one pointer.

Numba passes a tuple by copying every field of every array in it. For the simplex that is hundreds of words a call,
which costs more than a pivot and doubles the time to compile. A `Reference` is a table of each array's address and
shape instead. Inside compiled code it reads exactly like the tuple. The arrays lie in one block of memory with their
table, which makes a new solver one copy.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Annotated, Any, NamedTuple, Self, TypeVar, cast, get_args, get_origin, get_type_hints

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

LINE = 64
"""The bytes of a cache line. A long array starts on one, so that no vector of it straddles two."""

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


def address_of(array: NDArray[Any]) -> int:
    return int(array.__array_interface__["data"][0])


def aligned_zeros(size: int) -> tuple[NDArray[np.uint8], int]:
    """So many bytes that start on a cache line, and their address."""
    memory = np.zeros(size + LINE, np.uint8)
    skipped = -(address := address_of(memory)) % LINE
    return memory[skipped : skipped + size], address + skipped


class Referenced:
    """Tuples of arrays, copied into one block that starts with their tables. A copy or a pickle gets new addresses."""

    def __init__(self, tuples: Sequence[Any]) -> None:
        self._kinds: tuple[type, ...] = tuple(type(each) for each in tuples)
        arrays = [array for each in tuples for array in each]
        rows, end = [], 24 * len(arrays)
        for array, layout in zip(arrays, _fields(self._kinds).values(), strict=True):
            if (array.dtype, array.ndim) != layout[1:]:
                raise TypeError(f"compiled code needs an array of {layout[1:]}")
            end += -end % (LINE if array.nbytes > LINE else 8)
            rows.append((end, *array.shape, 0)[:3])
            end += array.nbytes
        self._offsets, memory = np.array(rows, np.int64), bytearray(end)
        for (first, _, _), array in zip(rows, arrays, strict=True):
            memory[first : first + array.nbytes] = array.tobytes()
        self._place(np.frombuffer(memory, np.uint8), {})

    def _place(self, content: NDArray[np.uint8], outside: dict[tuple[int, str], NDArray[Any]]) -> None:
        self._memory, self.address = aligned_zeros(len(content))
        self._memory[:], self._outside = content, dict[tuple[int, str], NDArray[Any]]()
        self._table = self._memory[: self._offsets.nbytes].view(np.int64).reshape(-1, 3)
        self._table[:] = self._offsets
        self._table[:, 0] += self.address
        for (part, name), array in outside.items():
            self.attach(part, name, array)

    def __getstate__(self) -> tuple[Any, ...]:
        return self._kinds, self._offsets, self._memory, self._outside

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._kinds, self._offsets = state[:2]
        self._place(*state[2:])

    def copy(self) -> Self:
        """It shares the arrays that were attached."""
        twin = object.__new__(type(self))
        twin.__setstate__(self.__getstate__())
        return twin

    def array(self, part: int, name: str) -> NDArray[Any]:
        """A view of one tuple's field."""
        if (part, name) in self._outside:
            return self._outside[part, name]
        row, element, dimensions = _fields(self._kinds)[part, name]
        first, *shape = self._offsets[row, : 1 + dimensions].tolist()
        return np.frombuffer(self._memory, element, math.prod(shape), first).reshape(shape)

    def attach(self, part: int, name: str, array: NDArray[Any]) -> None:
        """Let a field be this very array, which is kept alive."""
        row, *layout = _fields(self._kinds)[part, name]
        if [array.dtype, array.ndim] != layout or not array.flags.c_contiguous or not array.flags.writeable:
            raise TypeError(f"compiled code needs a contiguous, writable array of {layout}")
        self._outside[part, name], self._table[row] = array, (address_of(array), *array.shape, 0)[:3]


@cache
def _fields(kinds: tuple[type, ...]) -> dict[tuple[int, str], tuple[int, np.dtype[Any], int]]:
    """By tuple and name: the row of the table, the element type and the number of dimensions."""
    listed = [((part, name), layout) for part, kind in enumerate(kinds) for name, layout in _layouts(kind).items()]
    return {key: (row, *layout) for row, (key, layout) in enumerate(listed)}


def reader(kind: type[Arrays], *before: type) -> Callable[[int], Arrays]:
    """A function for compiled code that reads a block's address as its `kind`, which follows the tuples `before`."""
    reference, skipped = Reference(kind), 3 * len(_fields(before))

    def read(typing_context: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return cgutils.gep_inbounds(builder, builder.inttoptr(arguments[0], cgutils.intp_t.as_pointer()), skipped)

        return reference(types.int64), generate

    return cast(Callable[[int], Arrays], extending.intrinsic(read))
