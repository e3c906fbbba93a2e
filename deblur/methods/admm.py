"""Almeida and Figueiredo's methods: one ADMM over three priors and four ways with the border."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from deblur.methods import defaults
from deblur.methods.method import RELAX, Method, stop, weight
from deblur.schema import Param, positive, whole
from deblur.solvers import admm


def _almeida(summary: str, prior: Callable[..., admm.Prior], cg: bool = False) -> Method:
    framed = prior is not admm.total_variation
    rule = defaults.wide_weight(0.8 if prior is admm.frame_analysis else 1.3)
    params = weight(rule if framed else defaults.weight) | RELAX | stop(300, defaults.tolerance)
    params["threshold"] = Param(
        0.02 if framed else 0.03, positive, "The weight over the prior's penalty, mu2."
    )
    if cg:
        params["cg_steps"] = Param(1, whole(), "Conjugate-gradient steps on the unseen pixels.")
    else:
        params["data_penalty"] = Param(60.0, positive, "The misfit's penalty mu1, over mu2.")
    if framed:
        params["levels"] = Param(4, whole(1, 8), "Levels of the Haar frame.")
    solve, source = partial(admm.admm, regularizer=prior), "Almeida and Figueiredo, 2013"
    return Method(
        summary, source, solve, params, footprint=(56 if framed else 18, 8), photons=not cg
    )


_TV_MD = _almeida("TV, with the mask decoupled", admm.total_variation)
_FA_MD = _almeida("Haar analysis prior, with the mask decoupled", admm.frame_analysis)

METHODS = {
    "tv-md": _TV_MD,
    "tv-cg": _almeida("TV, with conjugate gradients for the mask", admm.total_variation, cg=True),
    "tv-bc": replace(_TV_MD, summary="TV, assuming a periodic image", boundaries=("periodic",)),
    "tv-et": replace(_TV_MD, summary="TV, after tapering the edges", boundaries=("edgetaper",)),
    "fa-md": _FA_MD,
    "fa-cg": _almeida(
        "Haar analysis prior, with conjugate gradients", admm.frame_analysis, cg=True
    ),
    "fa-bc": replace(_FA_MD, summary="Haar analysis prior, periodic", boundaries=("periodic",)),
    "fa-et": replace(
        _FA_MD, summary="Haar analysis prior, edges tapered", boundaries=("edgetaper",)
    ),
    "fs-md": _almeida("Haar synthesis prior, with the mask decoupled", admm.frame_synthesis),
    "fs-cg": _almeida(
        "Haar synthesis prior, with conjugate gradients", admm.frame_synthesis, cg=True
    ),
}
