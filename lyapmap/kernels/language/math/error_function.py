"""erf and erfc."""

from lyapmap.kernels.language.arithmetic import fma, lesser, select
from lyapmap.kernels.language.math.fitting import fit, with_sign_of
from lyapmap.kernels.language.math.hyperbolic import Exponential, scaled
from lyapmap.kernels.language.math.wide import Wide
from lyapmap.kernels.language.statements import Value

# The first fit holds up to _NEAR_ZERO, and the second from there to where erfc has underflowed.
_NEAR_ZERO = 0.75
_UNDERFLOWED = {"float64": 28, "float32": 11}

# fmt: off
_ERF = (  # erf(x)/x - 1 in x^2
    (0.1283791670955126, -0.37612638903183715, 0.11283791670952596, -0.026866170644428485, 0.005223977615420539,
     -0.0008548326188759752, 0.00012055289567541706, -1.4924196305569617e-05, 1.643068417974155e-06,
     -1.5940066854661717e-07, 1.1472499701094691e-08),
    (0.12837916557875168, -0.37612619469437675, 0.11283386538414544, -0.026835114568609705, 0.005115332112532226,
     -0.0006756479568680047),
)
_ERFC = (  # (1 + 2 x) exp(x^2) erfc(x) - 1 in (x - 4)/(x + 4)
    (0.2329951186255525, -0.1396211168405624, 0.015379652102622616, 0.06809705425467243, -0.10103906603650287,
     0.09373283499925197, -0.06633036580691523, 0.03716751551891285, -0.016197734129440578, 0.005031970189530972,
     -0.0007577727357132399, -0.00019925815355818023, 0.0001506191023045993, -2.4392857871123476e-05,
     -1.1214740187742729e-05, 5.692072736894521e-06, 2.817718190193912e-07, -7.949149282105125e-07,
     8.45587471901452e-08, 7.97379566112316e-08, -1.957424074212662e-08),
    (0.23299511939641512, -0.13962107617444702, 0.015379586886523555, 0.0680948022762297, -0.1010396296092042,
     0.09376705440500237, -0.06629490812319358, 0.0369773447428172, -0.01650006805009363, 0.0053411342716671245),
)
# fmt: on


def _far_erfc(size: Value) -> Value:
    size = lesser(_UNDERFLOWED[size.stage.precision.name], size)
    decay = Exponential.of(-Wide.product(size, size))
    factor = Wide.sum(fit((size - 4) / (size + 4), _ERFC), 1) / Wide.sum(size + size, 1)
    return scaled(decay.mantissa * factor, decay.k)


def erf(x: Value) -> Value:
    size = abs(x)
    return with_sign_of(x, select(size < _NEAR_ZERO, fma(size, fit(x * x, _ERF), size), 1 - _far_erfc(size)))


def erfc(x: Value) -> Value:
    straight, far = Wide.sum(-x, 1), _far_erfc(abs(x))
    near = straight.head + fma(-x, fit(x * x, _ERF), straight.tail)
    return select(abs(x) < _NEAR_ZERO, near, select(x < 0, 2 - far, far))
