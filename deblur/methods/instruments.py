"""The methods for star fields and for fluorescence."""

from deblur.methods.method import UNMIRRORED, Method, stop
from deblur.schema import Param, number, positive
from deblur.solvers.poisson_tv import poisson_tv, support
from deblur.solvers.two_channel import two_channel

METHODS = {
    "two-channel": Method(
        "Stars as points, on smooth galaxies and nebulae",
        "Hook and Lucy, 1994; Magain, Courbin and Sohy, 1998",
        two_channel,
        {
            "weight": Param(
                0.05, positive, "The weight of the extended part's curvature.", strength=-1
            ),
            "detection": Param(5.0, number(3), "The sigmas at which a peak is a star."),
            **stop(25, 0.0),
        },
        UNMIRRORED,
        footprint=(30, 8),
        seconds=0.03,
        volumes=False,
        weighted=True,
    ),
    "poisson-tv": Method(
        "Photon counts with TV of their square root, for fluorescence",
        "this project; see docs/methods.md",
        poisson_tv,
        {
            "smoothing": Param(1.0, number(), "A factor on the prior's weight.", strength=-1),
            "sieve": Param(1.0, number(0, 4), "A factor on the width of the finest detail."),
            **stop(150, 0.002),
        },
        UNMIRRORED,
        footprint=(10, 3),
        seconds=0.02,
        support=support,
    ),
}
