// Lets g++ compile the CUDA source as it stands: qualifiers, thread indices, and the intrinsics that it uses.
#include <math.h>
#include <string.h>

#define __global__
#define __device__
#define __forceinline__ inline
#define __launch_bounds__(threads, blocks)

struct Index { unsigned int x; };
static thread_local Index blockIdx, blockDim, threadIdx;

template <class To, class From> static inline To same_bits(From from) {
    static_assert(sizeof(To) == sizeof(From));
    To to;
    memcpy(&to, &from, sizeof to);
    return to;
}
static inline long long __double_as_longlong(double x) { return same_bits<long long>(x); }
static inline double __longlong_as_double(long long x) { return same_bits<double>(x); }
static inline unsigned int __float_as_uint(float x) { return same_bits<unsigned int>(x); }
static inline float __uint_as_float(unsigned int x) { return same_bits<float>(x); }
static inline int atomicAdd(int* counter, int more) { return (*counter += more) - more; }

// CuPy compiles with -ftz=true, which sets subnormal float32 numbers to zero.
#if defined(__SSE__) && !defined(KEEP_SUBNORMALS)
#include <xmmintrin.h>
struct Flushing {
    const unsigned int before = _mm_getcsr();
    explicit Flushing(bool flushes) { _mm_setcsr(before | (flushes ? 0x8040 : 0)); }
    ~Flushing() { _mm_setcsr(before); }
};
#else
struct Flushing { explicit Flushing(bool) {} };
#endif

// Blocks run last to first, because a GPU promises no order.
#define FOR_EACH_THREAD(blocks, threads) \
    const Flushing flushing(sizeof(real) == 4); \
    for (blockDim.x = threads, blockIdx.x = blocks; blockIdx.x-- > 0;) \
        for (threadIdx.x = 0; threadIdx.x < threads; ++threadIdx.x)
