"""The table of methods: name, solver, parameters, what each can take, and its source."""

from collections.abc import Mapping
from typing import Any

from deblur.errors import SettingsError, unknown
from deblur.methods import (
    admm,
    bayesian,
    classical,
    discrepancy,
    inertial,
    instruments,
    nonlocal_tv,
)
from deblur.methods.method import UNMIRRORED, Method, Params, stop
from deblur.schema import Param, positive
from deblur.solvers.learned import learned, learned_support

_SMOOTHING = Param(1.0, positive, "A factor on the noise variance that it assumes.", strength=-1)
REFINER = "refiner"

METHODS = {
    "learned": Method(
        "Least-squares steps between small trained networks",
        "this project; see docs/networks.md",
        learned,
        {"smoothing": _SMOOTHING} | stop(7, 0.0),
        UNMIRRORED,
        footprint=(16, 90),
        seconds=0.2,
        volumes=False,
        weighted=True,
        support=learned_support,
    ),
    REFINER: Method(
        "A network for photographs that needs no kernel",
        "this project; see docs/networks.md",
        None,
        {},
        ("unknown",),
        footprint=(14, 62),
        seconds=0.2,
        volumes=False,
    ),
    **admm.METHODS,
    **nonlocal_tv.METHODS,
    **discrepancy.METHODS,
    **inertial.METHODS,
    **bayesian.METHODS,
    **classical.METHODS,
    **instruments.METHODS,
}

AUTO_SUMMARY = "The default: picks a method and its parameters from the data"
AUTO_PARAMS = {name: METHODS["tv-md"].params[name] for name in ("weight", "max_iter", "tol")}
NAMES = ("auto", *METHODS)


def params_of(algo: str) -> Params:
    return AUTO_PARAMS if algo == "auto" else METHODS[algo].params


def checked_params(algo: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the parameters that were given for a method, parsed."""
    params = params_of(algo)
    checked = {}
    for key, value in given.items():
        name = str(key).replace("-", "_")
        if not params:
            raise SettingsError(f"{algo} has no parameters; drop --set {key}")
        if name not in params:
            for owner in (each for each in NAMES if name in params_of(each)):
                raise SettingsError(f"{name} is a parameter of --algo {owner}, not of {algo}")
            raise unknown(f"{algo} parameter", key, params)
        if value is not None:
            checked[name] = params[name].parse(name, value)
    return checked
