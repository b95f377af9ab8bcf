"""Rows of the papers' convergence tables. Each model's page in docs/background/ cites its paper."""

from typing import NamedTuple


class Series(NamedTuple):
    """Some rows of one block of a `table`: each is the dofs, and then the errors named in `columns`.

    `effectivities` are those of the last row, by our name of the estimator. A uniform run that starts from `divisions`
    has a level at the last row's size, or just beyond it. `printed` asks the example for the data as the paper prints
    them, where those differ from its description.
    """

    table: str
    order: int
    refine: str
    columns: tuple[str, ...] = ()
    rows: tuple[tuple[float, ...], ...] = ()
    effectivities: dict[str, float] | None = None
    estimator: str | None = None
    divisions: int | None = None
    printed: bool = False


# These errors are no part of a paper's total.
OUTSIDE_TOTAL = "p", "gradient", "vorticity", "cauchy_stress", "phi_gradient_l4"

_FORCHHEIMER = "sigma", "u", "p", "gradient", "vorticity", "cauchy_stress"
_NAVIER_STOKES = "t", "sigma", "u", "p"
_BOUSSINESQ = "sigma", "u", "flux", "phi"
_SEDIMENTATION = "sigma", "u", "phi"
_BANACH = "u", "t", "sigma", "phi", "phi_gradient_l4", "flux", "p"

PUBLISHED = {
    "forchheimer/square": [
        Series(
            "6.1",
            0,
            "uniform",
            _FORCHHEIMER,
            (
                (9922, 0.441, 0.118, 0.0350, 0.0877, 0.0513, 0.151),
                (157610, 0.110, 0.0292, 8.75e-3, 0.0218, 0.0127, 0.0375),
            ),
            {"helmholtz": 0.721, "direct": 0.909},
            divisions=9,
        ),
        Series(
            "6.2",
            1,
            "uniform",
            _FORCHHEIMER,
            (
                (34338, 7.26e-3, 1.96e-3, 5.78e-4, 1.12e-3, 5.41e-4, 2.11e-3),
                (550094, 4.43e-4, 1.25e-4, 3.59e-5, 7.03e-5, 3.45e-5, 1.33e-4),
            ),
            {"helmholtz": 0.632, "direct": 0.882},
            divisions=9,
        ),
    ],
    "forchheimer/l-shape": [
        Series(
            "6.3",
            1,
            "uniform",
            _FORCHHEIMER,
            ((389038, 11.9, 0.0433, 0.220, 0.396, 0.176, 0.774),),
            {"helmholtz": 0.965, "direct": 1.0},
            divisions=18,
        ),
        Series(
            "6.4",
            1,
            "adaptive",
            _FORCHHEIMER,
            (
                (46862, 2.71, 0.0968, 0.122, 0.202, 0.0768, 0.412),
                (354680, 0.362, 0.0146, 0.0174, 0.0289, 0.0110, 0.0589),
            ),
            {"helmholtz": 0.871},
        ),
        Series(
            "6.5",
            1,
            "adaptive",
            _FORCHHEIMER,
            ((42758, 2.85, 0.176, 0.170, 0.284, 0.110, 0.577), (319958, 0.385, 0.0213, 0.0215, 0.0363, 0.0141, 0.0735)),
            {"direct": 0.997},
            estimator="direct",
        ),
    ],
    "forchheimer/l-shape-3d": [
        # The gradient's error is printed as 0.164, but its rate is that of 1.64.
        Series(
            "6.6",
            0,
            "uniform",
            _FORCHHEIMER,
            ((1276641, 65.0, 0.415, 1.24, 1.64, 0.700, 3.66),),
            {"helmholtz": 1.0, "direct": 1.0},
            divisions=22,
        ),
        Series(
            "6.7",
            0,
            "adaptive",
            _FORCHHEIMER,
            ((90255, 87.4, 0.791, 1.84, 2.29, 0.912, 5.27), (1040940, 31.8, 0.328, 0.650, 0.910, 0.348, 2.02)),
            {"helmholtz": 1.0},
        ),
        Series(
            "6.8",
            0,
            "adaptive",
            _FORCHHEIMER,
            ((112431, 87.1, 0.762, 1.82, 2.29, 0.930, 5.24), (1022031, 31.8, 0.326, 0.660, 0.920, 0.350, 2.05)),
            {"direct": 1.0},
            estimator="direct",
        ),
    ],
    "forchheimer/fractures": [
        Series("", 1, "adaptive", (), ((2008424,),)),
    ],
    "navier-stokes/square": [
        Series(
            "5.1",
            0,
            "uniform",
            _NAVIER_STOKES[:3],
            ((3714, 0.8003, 17.74, 1.261), (57858, 0.1990, 4.482, 0.3090), (919554, 0.0497, 1.126, 0.0771)),
            {"helmholtz": 0.6858, "direct": 1.0069},
        ),
        Series(
            "5.1",
            1,
            "uniform",
            _NAVIER_STOKES[:3],
            ((128389, 0.0048, 0.3577, 0.0064), (2037253, 0.0003, 0.0227, 0.0004)),
            {"helmholtz": 0.2996, "direct": 0.98},
            divisions=7,
        ),
    ],
    "navier-stokes/l-shape": [
        Series("5.2", 0, "uniform", _NAVIER_STOKES, ((799732, 0.888, 51.9, 1.04, 1.18),), divisions=18),
        Series(
            "5.2",
            0,
            "adaptive",
            _NAVIER_STOKES,
            ((110799, 0.223, 14.61, 0.322, 0.541), (668283, 0.0940, 5.854, 0.125, 0.222)),
            {"direct": 1.002},
            estimator="direct",
        ),
        Series(
            "5.2",
            0,
            "adaptive",
            _NAVIER_STOKES,
            ((795283, 0.0861, 5.308, 0.0857, 0.202),),
            {"helmholtz": 0.703},
            estimator="helmholtz",
        ),
    ],
    "navier-stokes/fichera": [
        # The paper has no uniform run; ours goes as far as its adaptive one.
        Series("", 0, "uniform", (), ((2032544,),)),
        Series(
            "5.3",
            0,
            "adaptive",
            _NAVIER_STOKES,
            ((2032544, 1.043, 36.84, 1.046, 0.589),),
            {"direct": 0.963},
            estimator="direct",
        ),
    ],
    "boussinesq/square": [
        Series(
            "1", 0, "uniform", _BOUSSINESQ, ((237701, 6.020, 0.908, 0.250, 0.031),), {"helmholtz": 0.85}, divisions=9
        ),
        Series("1", 1, "uniform", _BOUSSINESQ[:3], ((829029, 0.095, 0.014, 0.004),), {"helmholtz": 0.67}, divisions=9),
        Series("1", 0, "adaptive", _BOUSSINESQ, ((52338, 12.196, 1.977, 0.513, 0.071),), {"helmholtz": 0.86}),
        Series("1", 1, "adaptive", _BOUSSINESQ[:3], ((131688, 0.575, 0.100, 0.018),), {"helmholtz": 0.68}),
    ],
    "boussinesq/vortex": [
        Series(
            "2", 0, "uniform", _BOUSSINESQ, ((931359, 2.560, 0.128, 2.434, 0.130),), {"helmholtz": 0.981}, divisions=9
        ),
        Series(
            "2", 1, "uniform", _BOUSSINESQ, ((822159, 0.192, 0.006, 0.184, 0.006),), {"helmholtz": 0.926}, divisions=9
        ),
        Series("2", 0, "adaptive", _BOUSSINESQ, ((205935, 1.718, 0.104, 1.490, 0.097),), {"helmholtz": 0.971}),
        Series("2", 1, "adaptive", _BOUSSINESQ, ((128085, 0.136, 0.007, 0.124, 0.007),), {"helmholtz": 0.942}),
    ],
    "boussinesq/pacman": [
        Series("3", 0, "uniform", _BOUSSINESQ, ((708363, 2.069, 0.324, 104.9, 3.492),), {"helmholtz": 0.982}),
        Series("3", 1, "uniform", _BOUSSINESQ, ((601953, 0.062, 0.009, 29.61, 0.840),), {"helmholtz": 0.887}),
        Series("3", 0, "adaptive", _BOUSSINESQ, ((896418, 2.692, 0.429, 6.336, 0.301),), {"helmholtz": 0.888}),
        Series("3", 1, "adaptive", _BOUSSINESQ, ((367374, 0.155, 0.024, 0.399, 0.017),), {"helmholtz": 0.922}),
    ],
    "sedimentation/l-shape": [
        Series(
            "1",
            0,
            "uniform",
            _SEDIMENTATION,
            ((17800, 2.14, 0.12, 0.14), (67800, 1.15, 0.05, 0.07)),
            {"helmholtz": 1.0, "direct-half": 0.99},
            printed=True,
        ),
        Series(
            "1",
            0,
            "adaptive",
            _SEDIMENTATION,
            ((3763, 1.65, 0.26, 0.37), (14690, 0.78, 0.11, 0.17)),
            {"helmholtz": 1.03},
            estimator="helmholtz",
            printed=True,
        ),
        Series(
            "1",
            0,
            "adaptive",
            _SEDIMENTATION,
            ((4270, 1.69, 0.24, 0.38), (16790, 0.82, 0.10, 0.18)),
            {"direct-half": 1.02},
            estimator="direct-half",
            printed=True,
        ),
    ],
    "banach-boussinesq/l-shape": [
        Series(
            "6.1",
            2,
            "uniform",
            _BANACH,
            ((733249, 0.324, 85.0, 160, 9.69e-4, 0.111, 0.709, 27.0),),
            {"helmholtz": 0.1686},
        ),
        Series(
            "6.1",
            2,
            "adaptive",
            _BANACH,
            (
                (57601, 0.0621, 16.5, 26.4, 3.35e-4, 0.0233, 0.103, 7.13),
                (77653, 7.98e-3, 6.77, 3.89, 8.11e-5, 4.32e-3, 0.0120, 1.77),
            ),
            {"helmholtz": 0.2812},
        ),
    ],
    "banach-oberbeck/truncated-cube": [
        # The last row, with 8,655,681 dofs, is run by `speed.py large-banach`.
        Series(
            "6.2",
            2,
            "uniform",
            _BANACH,
            (
                (46251, 0.585, 17.1, 136, 0.0321, 0.632, 0.935, 6.43),
                (2947041, 0.132, 9.27, 64.0, 0.0128, 0.193, 0.268, 2.35),
            ),
            {"helmholtz": 0.613},
        ),
        Series(
            "6.2",
            2,
            "adaptive",
            _BANACH,
            (
                (334557, 0.0913, 6.37, 38.0, 6.28e-3, 0.105, 0.199, 1.92),
                (844490, 0.0193, 1.25, 11.9, 6.5e-4, 0.0299, 0.0596, 0.449),
            ),
            {"helmholtz": 0.698},
        ),
    ],
}
