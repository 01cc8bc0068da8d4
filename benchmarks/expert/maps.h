// One step of each benchmark plane, with its hand-written Jacobian.
#include <math.h>

typedef struct { double x, y, z; } Triple;
typedef struct { Triple state, vector, normal; double determinant; } Cell;  // `normal` is that of an area

static inline Cell planar(Cell c, double x, double y, double j11, double j12, double j21, double j22) {
  Triple u = c.vector;
  return (Cell){{x, y}, {j11 * u.x + j12 * u.y, j21 * u.x + j22 * u.y}, .determinant = j11 * j22 - j12 * j21};
}

static inline Cell fear(Cell c, double b, double threshold) {
  const double a = 0.01, k = 0.5, x = c.state.x, y = c.state.y;
  double calm = 1 / (1 + k * y), per_head = 1 / (x + y), p = x * per_head, q = y * per_head, room = (1 - x) * calm;
  double prey = exp(room - a * q), predator = exp(b * (p - threshold)), slope = predator * b * q;
  return planar(c, x * prey, y * predator, prey * (1 - x * calm + a * p * q), -prey * (x * k * room * calm + a * p * p),
                slope * q, predator - slope * p);
}

static inline Cell ricker_harvest(Cell c, double r, double h) {
  const double b = 4.5, x = c.state.x, y = c.state.y;
  double growth = r * exp(1 - x), saturation = 1 / (1 + x * x), rate = b * x * saturation;
  double response = rate * x, slope = 2 * rate * y * saturation;
  return planar(c, x * (growth - h) - response * y, response * y, growth * (1 - x) - slope - h, -response, slope, response);
}

static inline Cell henon(Cell c, double a, double b) {
  return planar(c, 1 - a * c.state.x * c.state.x + c.state.y, b * c.state.x, -2 * a * c.state.x, 1, b, 0);
}

static inline Cell ikeda(Cell c, double u, double w) {
  const double x = c.state.x, y = c.state.y;
  double inverse = 1 / (1 + x * x + y * y), angle = 0.4 - w * inverse, slope = 2 * w * inverse * inverse;
  // GCC would join sin and cos of one angle into a call of sincos, which it cannot vectorise.
  double cosine = u * sin(M_PI_2 - angle), sine = u * sin(angle), re = x * cosine - y * sine, im = x * sine + y * cosine;
  Triple v = c.vector;
  double turn = slope * (x * v.x + y * v.y);
  return (Cell){{1 + re, im}, {cosine * v.x - sine * v.y - im * turn, sine * v.x + cosine * v.y + re * turn},
                .determinant = u * u};
}

static inline Cell henon_3d(Cell c, double a, double b) {
  const Triple s = c.state, u = c.vector, n = c.normal;
  return (Cell){{a - s.y * s.y - b * s.z, s.x, s.y}, {-2 * s.y * u.y - b * u.z, u.x, u.y},
                {n.z, -b * n.x, 2 * s.y * n.z - b * n.y}, -b};
}
