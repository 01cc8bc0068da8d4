"""All in which CUDA C and OpenCL C differ, as far as a cell program goes, and the kernels that move cells."""

from dataclasses import dataclass

from lyapmap.kernels.language.statements import Precision

BLOCK_THREADS = 128


@dataclass(frozen=True)
class Dialect:
    name: str
    noun: str  # what messages call a device
    common: str
    double: str
    single: str
    long_suffix: str
    single_suffix: str  # of the functions for float32

    def prelude(self, precision: Precision) -> str:
        return self.common + (self.double if precision.double else self.single)


# No header, because bare NVRTC has none. Without the 1, the compiler may spill a register to fit another block.
CUDA = Dialect(
    "cuda",
    "GPU",
    common=f"""#define KERNEL extern "C" __global__ void __launch_bounds__({BLOCK_THREADS}, 1)
#define FUNCTION __device__ __forceinline__
#define GLOBAL
#define RESTRICT __restrict__
#define THREAD ((int)(blockIdx.x * blockDim.x + threadIdx.x))
#define TAKE_NEXT(counter) atomicAdd(counter, 1)
typedef long long wide;
""",
    double="""typedef double real;
typedef unsigned long long bits;
#define to_bits(x) ((bits)__double_as_longlong(x))
#define to_real(x) __longlong_as_double((long long)(x))
""",
    single="""typedef float real;
typedef unsigned int bits;
#define to_bits(x) __float_as_uint(x)
#define to_real(x) __uint_as_float(x)
""",
    long_suffix="ull",
    single_suffix="f",
)

OPENCL = Dialect(
    "opencl",
    "OpenCL device",
    common="""#pragma OPENCL FP_CONTRACT OFF
#define KERNEL __kernel void
#define FUNCTION
#define GLOBAL __global
#define RESTRICT restrict
#define THREAD ((int)get_global_id(0))
#define TAKE_NEXT(counter) atomic_inc(counter)
typedef long wide;
""",
    double="""#pragma OPENCL EXTENSION cl_khr_fp64 : enable
typedef double real;
typedef ulong bits;
#define to_bits(x) as_ulong(x)
#define to_real(x) as_double(x)
""",
    single="""typedef float real;
typedef uint bits;
#define to_bits(x) as_uint(x)
#define to_real(x) as_float(x)
""",
    long_suffix="ul",
    single_suffix="",
)

MOVERS = ("spread", "keep", "pack")
MOVER_SOURCE = """// Fill the table's columns from `first` on with a box of cells, `columns` wide, and list them.
// Each input has four numbers in `layout`: its row, where its values begin, and their steps down and across the box.
KERNEL spread(GLOBAL real* table, wide stride, GLOBAL int* lists, GLOBAL const real* values, GLOBAL const int* layout,
    int first_input, int last_input, int first, int count, int columns)
{
    if (THREAD >= count) return;
    const int cell = first + THREAD, down = THREAD / columns, across = THREAD % columns;
    lists[cell] = cell;
    for (int input = first_input; input < last_input; ++input) {
        GLOBAL const int* const place = layout + 4 * input;
        table[place[0] * stride + cell] = values[place[1] + down * place[2] + across * place[3]];
    }
}

// Make a list of the listed cells whose field has a value. Their order changes no result.
KERNEL keep(GLOBAL const real* table, wide stride, GLOBAL int* lists, GLOBAL int* sizes,
    int among, int among_size, int into, int into_size, int row, real value)
{
    if (THREAD >= sizes[among_size]) return;
    const int cell = lists[among * stride + THREAD];
    if (table[row * stride + cell] == value) lists[into * stride + TAKE_NEXT(sizes + into_size)] = cell;
}

// Write neighbouring rows as one of the results: cell by cell, in a type of `bytes` bytes.
KERNEL pack(GLOBAL const real* table, wide stride, GLOBAL char* results,
    wide offset, int row, int members, int bytes, int count)
{
    if (THREAD >= count) return;
    GLOBAL char* const result = results + offset;
    for (int member = 0; member < members; ++member) {
        const real value = table[(row + member) * stride + THREAD];
        const int place = THREAD * members + member;
        if (bytes == 1) result[place] = (char)value;
        else if (bytes == 2) ((GLOBAL short*)result)[place] = (short)value;
        else ((GLOBAL real*)result)[place] = value;
    }
}
"""
