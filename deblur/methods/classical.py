"""The two methods that every tool of this field has."""

from deblur.methods import defaults
from deblur.methods.method import Method, stop
from deblur.schema import Param, number, truth, whole
from deblur.solvers.richardson_lucy import richardson_lucy
from deblur.solvers.wiener import wiener

METHODS = {
    "wiener": Method(
        "The linear filter for a spectrum that falls as 1/f^2",
        "Wiener, 1949; the border after Reeves, 2005",
        wiener,
        {
            "weight": Param(
                lambda statistics, _: statistics.wiener_weight,
                number(),
                "The weight of the squared gradient.",
                strength=-1,
            )
        },
        footprint=(15, 8),
        seconds=0.2,
    ),
    "richardson-lucy": Method(
        "Maximum likelihood for photon counts, stopped early",
        "Richardson, 1972; Lucy, 1974; Biggs and Andrews, 1997",
        richardson_lucy,
        {
            "accelerate": Param(True, truth, "Step from an extrapolated point."),
            "weight": Param(0.0, number(0, 0.1), "The weight of TV; 0.002 is usual.", strength=-1),
            "detection": Param(
                lambda statistics, _: 4.0 if statistics.flat_background else 0.0,
                number(),
                "Leave sky within this many sigmas smooth; 0 for off.",
            ),
            **stop(defaults.lucy_iterations, 0.0),
            "max_iter": Param(
                defaults.lucy_iterations, whole(), "The iterations; more is sharper.", strength=1
            ),
        },
    ),
}
