// The Lyapunov spectrum over a plane, as an expert would write it by hand: blocks of cells that the compiler vectorises,
// libmvec for exp, sin and cos, one tangent vector beside the determinant, and a renormalisation every BURST steps.
// PLANE names a function of maps.h. benchmarks/expert/__init__.py tries the values of BLOCK and BURST.
#include <stdbool.h>
#include <xmmintrin.h>

#include "maps.h"

#define EACH_CELL _Pragma("omp simd") for (int i = 0; i < BLOCK; i++)
#define ALIGNED __attribute__((aligned(64)))
#define FLUSH_SUBNORMALS 0x8040  // as a program that is linked with -ffast-math does
#define ESCAPE 1e100
#define LOOK_EVERY 64  // steps

typedef struct { ALIGNED double p[BLOCK], q[BLOCK], x[BLOCK], y[BLOCK], z[BLOCK]; } Orbits;

// -ffast-math assumes that there is no NaN, so this compares bits.
static inline bool has_escaped(double x) {
  union { double real; unsigned long bits; } value = {x}, limit = {ESCAPE};
  return value.bits << 1 > limit.bits << 1;
}

static inline bool all_escaped(const Orbits *o) {
  int count = 0;
  for (int i = 0; i < BLOCK; i++) count += has_escaped(o->x[i]);
  return count == BLOCK;
}

static inline Cell step(Orbits *o, int i, Triple vector, Triple normal) {
  Cell next = PLANE((Cell){{o->x[i], o->y[i], o->z[i]}, vector, normal}, o->p[i], o->q[i]);
  o->x[i] = next.state.x, o->y[i] = next.state.y;
  if (DIMENSION > 2) o->z[i] = next.state.z;
  return next;
}

static inline double square(double x, double y, double z) { return x * x + y * y + (DIMENSION > 2 ? z * z : 0); }

// Adds the growth of a length, an area (in three dimensions) and a volume to `sums`.
static void measure(Orbits *o, int steps, double sums[3][BLOCK]) {
  ALIGNED double u[3][BLOCK], n[3][BLOCK], volume[BLOCK];
  EACH_CELL u[0][i] = n[1][i] = 0.8, u[1][i] = n[2][i] = 0.6, u[2][i] = n[0][i] = 0, volume[i] = 1;
  for (int done = 0; done < steps; done += BURST) {
    if (done % LOOK_EVERY == 0 && all_escaped(o)) return;
    for (int k = 0; k < BURST; k++) {
      EACH_CELL {
        Cell next = step(o, i, (Triple){u[0][i], u[1][i], u[2][i]}, (Triple){n[0][i], n[1][i], n[2][i]});
        u[0][i] = next.vector.x, u[1][i] = next.vector.y;
        if (DIMENSION > 2) u[2][i] = next.vector.z, n[0][i] = next.normal.x, n[1][i] = next.normal.y, n[2][i] = next.normal.z;
        if (!CONSTANT_DETERMINANT) volume[i] *= next.determinant;
      }
    }
    EACH_CELL {
      double length = square(u[0][i], u[1][i], u[2][i]), inverse = 1 / sqrt(length);
      u[0][i] *= inverse, u[1][i] *= inverse, u[2][i] *= inverse;
      sums[0][i] += 0.5 * log(length);
      if (DIMENSION > 2) {
        double area = square(n[0][i], n[1][i], n[2][i]), shrink = 1 / sqrt(area);
        n[0][i] *= shrink, n[1][i] *= shrink, n[2][i] *= shrink;
        sums[1][i] += 0.5 * log(area);
      }
      if (!CONSTANT_DETERMINANT) sums[DIMENSION - 1][i] += log(fabs(volume[i])), volume[i] = 1;
    }
  }
  if (CONSTANT_DETERMINANT)
    EACH_CELL sums[DIMENSION - 1][i] = steps * log(fabs(PLANE((Cell){0}, o->p[i], o->q[i]).determinant));
}

// `cells` is a multiple of BLOCK, and `steps` of BURST. An orbit that escapes leaves its row of `exponents` as it was.
void sweep(long cells, const double *p, const double *q, const double *start, int transient, int steps, double *exponents) {
#pragma omp parallel for schedule(dynamic)
  for (long first = 0; first < cells; first += BLOCK) {
    const unsigned int modes = _mm_getcsr();
    _mm_setcsr(modes | FLUSH_SUBNORMALS);
    Orbits o;
    ALIGNED double sums[3][BLOCK] = {0};
    EACH_CELL o.p[i] = p[first + i], o.q[i] = q[first + i], o.x[i] = start[0], o.y[i] = start[1], o.z[i] = start[DIMENSION - 1];
    for (int done = 0; done < transient && (done % LOOK_EVERY || !all_escaped(&o)); done++)
      EACH_CELL step(&o, i, (Triple){0}, (Triple){0});
    measure(&o, steps, sums);
    for (int i = 0; i < BLOCK; i++)
      for (int k = 0; k < DIMENSION && !has_escaped(o.x[i]); k++)
        exponents[(first + i) * DIMENSION + k] = (sums[k][i] - (k ? sums[k - 1][i] : 0)) / steps;
    _mm_setcsr(modes);
  }
}
