"""The table of methods: name, solver, parameters, what each can take, and its source."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from deblur import defaults
from deblur.errors import unknown
from deblur.model.problem import BOUNDARIES, Conditions
from deblur.schema import Param, Rule, choice, number, positive, truth, whole
from deblur.solvers import admm, discrepancy, nonlocal_tv
from deblur.solvers.bayesian import bayes_tv
from deblur.solvers.chambolle import chambolle
from deblur.solvers.inertial import iadmm
from deblur.solvers.learned import learned
from deblur.solvers.loop import States
from deblur.solvers.richardson_lucy import richardson_lucy
from deblur.solvers.wiener import wiener

Params = dict[str, Param]
_UNMIRRORED = ("unknown", "periodic", "edgetaper")


@dataclass(frozen=True)
class Method:
    summary: str
    source: str
    solve: Callable[..., States]
    params: Params
    boundaries: tuple[str, ...] = BOUNDARIES  # the first is the default
    footprint: tuple[int, int] = (26, 8)  # numbers held per canvas pixel: a channel, and besides
    masks: bool = True
    volumes: bool = True
    tiles: bool = True  # not if it finds its weight from the whole image as it goes
    photons: bool = False  # it can trust dark pixels more than bright ones
    deblurs: bool = True

    def resolve(
        self, given: Mapping[str, Any], conditions: Conditions, strength: float
    ) -> dict[str, Any]:
        """Every parameter's value, in the user's units."""
        values = {name: given.get(name, param.shown) for name, param in self.params.items()}
        for name, param in self.params.items():
            if callable(param.default) and values[name] == "auto":
                values[name] = param.default(conditions, values)
                values[name] /= conditions.unit if param.in_levels else 1
            if param.strength:
                values[name] *= strength**param.strength
        if "max_iter" in values:
            values["max_iter"] = max(round(values["max_iter"]), 1)
        return values

    def for_solver(self, values: Mapping[str, Any], unit: float) -> dict[str, Any]:
        return {
            name: value * unit if self.params[name].in_levels else value
            for name, value in values.items()
            if name not in ("max_iter", "tol")
        }


def _stop(max_iter: int | Rule, tol: float | Rule) -> Params:
    return {
        "max_iter": Param(max_iter, whole(), "The most iterations."),
        "tol": Param(
            tol, number(), "Stop when an iteration changes the image by less than this share."
        ),
    }


def _weight(rule: Rule) -> Params:
    words = "The regulariser's weight, for intensities as shares of the full scale."
    return {"weight": Param(rule, number(), words, in_levels=True, strength=-1)}


_RELAX = {"relax": Param(1.7, number(0, 2, above=True), "Over-relaxation; 1 is none.")}
_START = "Where to start; solved is a linear restoration with the border solved."


def _almeida(summary: str, prior: Callable[..., admm.Prior], cg: bool = False) -> Method:
    framed = prior is not admm.total_variation
    rule = defaults.wide_weight(0.8 if prior is admm.frame_analysis else 1.3)
    params = _weight(rule if framed else defaults.weight) | _RELAX | _stop(300, defaults.tolerance)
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
        summary, source, solve, params, footprint=(70 if framed else 18, 8), photons=not cg
    )


def _on_graph(
    summary: str,
    solve: Callable[..., States],
    step: float,
    penalty: Rule,
    share: float = 1.0,
    **own: Param,
) -> Method:
    params = {
        "regularizer": Param(
            "nonlocal",
            choice("regularizer", "nonlocal", "local"),
            "nonlocal or local TV; volumes need local.",
        ),
        **_weight(defaults.graph_weight(share)),
        "step": Param(step, positive, "The step, delta."),
        "penalty": Param(penalty, positive, "The splitting's penalty alpha, or the dual step."),
        "start": Param("solved", choice("start", "solved", "adjoint"), _START + " Or adjoint."),
        "box": Param(False, truth, "Keep the image between 0 and the full scale."),
        "refresh": Param(10, whole(0), "Iterations between rebuilds of the graph; 0 for never."),
        "h": Param(
            defaults.similarity, positive, "How unlike two linked patches may be.", in_levels=True
        ),
        "patch": Param(5, whole(1, 15, odd=True), "The side of a patch."),
        "window": Param(11, whole(3, 15, odd=True), "The side of the search window."),
        "neighbours": Param(10, whole(0, 220), "Links kept besides the four nearest."),
        **_stop(100, defaults.explicit_tolerance),
        **own,
    }
    footprint = (30, 65) if step and "inner_iter" not in own else (100, 65)
    return Method(summary, "Yun and Woo, 2011", solve, params, footprint=footprint)


def _inner(steps: int, what: str) -> Param:
    return Param(steps, whole(), f"Steps of {what} in each iteration.")


_TAU = {
    "tau": Param(
        defaults.discrepancy,
        positive,
        "The residual's bound over the noise's energy.",
        strength=-0.15,
    )
}
_CONSTRAINED = {
    **_TAU,
    "penalty": Param(60.0, positive, "The penalty on the prior's split."),
    "data_penalty": Param(
        defaults.discrepancy_penalty, positive, "That on the data's, over the prior's."
    ),
}
_TV_MD = _almeida("TV, with the mask decoupled", admm.total_variation)
_FA_MD = _almeida("Haar analysis prior, with the mask decoupled", admm.frame_analysis)
_EXPLICIT = defaults.graph_penalty(0.1, 0.03)

METHODS = {
    "learned": Method(
        "Exact data steps between small trained networks",
        "this project; see docs/model.md",
        learned,
        {
            "smoothing": Param(
                1.0, positive, "A factor on the noise variance that it assumes.", strength=-1
            )
        }
        | _stop(7, 0.0),
        _UNMIRRORED,
        footprint=(16, 90),
        volumes=False,
        photons=True,
    ),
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
    "lpama": _on_graph(
        "Nonlocal TV by linearised proximal alternating minimisation",
        nonlocal_tv.lpama,
        1.3,
        _EXPLICIT,
    ),
    "lpama-h": _on_graph(
        "LPAMA with a weight that rises to its value",
        nonlocal_tv.lpama,
        1.3,
        _EXPLICIT,
        ramp=Param(20, whole(), "Iterations over which the weight rises tenfold."),
    ),
    "bossb": _on_graph(
        "Nonlocal TV by Bregmanised operator splitting",
        nonlocal_tv.bossb,
        1.0,
        defaults.graph_penalty(0.5, 0.5),
        share=10.0,
        inner_iter=_inner(2, "split Bregman"),
        refresh=Param(0, whole(0), "Iterations between rebuilds of the graph; 0 for never."),
        tau=Param(
            0.97, number(), "Stop when the residual falls to this share of the noise's energy."
        ),
    ),
    "pdhg": _on_graph(
        "Nonlocal TV by the primal-dual hybrid gradient",
        nonlocal_tv.pdhg,
        2.0,
        defaults.graph_penalty(0.04, 0.01),
        inner_iter=_inner(2, "conjugate gradients"),
    ),
    "iadm": _on_graph(
        "Nonlocal TV by inexact alternating directions",
        nonlocal_tv.iadm,
        1.5,
        defaults.graph_penalty(0.05, 0.03),
        inner_iter=_inner(2, "conjugate gradients"),
    ),
    "iadm-e": _on_graph(
        "IADM with every step explicit", nonlocal_tv.iadm, 1.0, defaults.graph_penalty(0.05, 0.02)
    ),
    "ape-sba": Method(
        "TV whose weight meets the noise level, by split Bregman",
        "He, Hu, Zhang, Shi and Hu, 2014",
        discrepancy.ape_sba,
        _CONSTRAINED
        | {"isotropic": Param(True, truth, "Isotropic TV, or anisotropic.")}
        | _RELAX
        | _stop(1000, 4e-5),
        tiles=False,
    ),
    "c-salsa": Method(
        "The same problem, by ADMM with TV's proximal map",
        "Afonso, Bioucas-Dias and Figueiredo, 2011",
        discrepancy.c_salsa,
        _CONSTRAINED | {"inner_iter": _inner(5, "Chambolle's projection")} | _stop(500, 2e-4),
        tiles=False,
    ),
    "autoregsel": Method(
        "The same problem, by a primal-dual iteration",
        "after Wen and Chan, 2012",
        discrepancy.autoregsel,
        _TAU
        | {"step": Param(defaults.primal_step, positive, "The primal step.")}
        | _stop(500, 2e-4),
        _UNMIRRORED,
        tiles=False,
    ),
    "iadmm": Method(
        "Anisotropic TV, convex or not, by inertial ADMM",
        "Sun, Barrio, Rodríguez and Jiang, 2019",
        iadmm,
        {
            "q": Param(1, choice("q", 1, 0.5), "The power of the slopes: 1 or 0.5."),
            **_weight(defaults.power_weight),
            "inertia": Param(0.3, number(0, 1), "The inertia, alpha; 0 is plain ADMM."),
            "penalty": Param(defaults.power_penalty, positive, "The penalty, delta."),
            "start": Param(
                "solved", choice("start", "solved", "observed"), _START + " Or observed."
            ),
            "extended": Param(False, truth, "Use two copies of the image, one for each direction."),
            "coupling": Param(10.0, positive, "What ties the two copies, over the penalty."),
            "stop": Param(
                "change",
                choice("stop", "change", "residual"),
                "change, or the paper's residual and its rise.",
            ),
            **_stop(100, 1e-3),
        },
        footprint=(42, 12),
    ),
    "bayes-tv": Method(
        "TV whose weight is integrated out",
        "Daon; after Oliveira, Bioucas-Dias and Figueiredo, 2009",
        bayes_tv,
        {
            "eta": Param(defaults.eta, positive, "The factor on the weight.", strength=-1),
            "splitting": Param(
                "forward-backward",
                choice("splitting", "forward-backward", "douglas-rachford"),
                "forward-backward or douglas-rachford.",
            ),
            "step": Param(defaults.bayes_step, positive, "The step; under 2 for forward-backward."),
            "refresh": Param(10, whole(), "Iterations between updates of the weight."),
            "inner_iter": _inner(5, "Chambolle's projection"),
            **_stop(300, defaults.explicit_tolerance),
        },
        tiles=False,
    ),
    "chambolle": Method(
        "TV denoising; it takes no kernel",
        "Chambolle, 2004",
        chambolle,
        _weight(defaults.denoising_weight) | _stop(300, 1e-4),
        ("unknown", "reflexive", "periodic"),
        masks=False,
        deblurs=False,
    ),
    "wiener": Method(
        "The linear filter for a spectrum that falls as 1/f^2",
        "Wiener, 1949; the border after Reeves, 2005",
        wiener,
        {
            "weight": Param(
                defaults.quadratic_weight,
                number(),
                "The weight of the squared slopes.",
                strength=-1,
            )
        },
    ),
    "richardson-lucy": Method(
        "Maximum likelihood for photon counts, stopped early",
        "Richardson, 1972; Lucy, 1974; Biggs and Andrews, 1997",
        richardson_lucy,
        {
            "accelerate": Param(True, truth, "Step from an extrapolated point."),
            "weight": Param(0.0, number(0, 0.1), "The weight of TV; 0.002 is usual.", strength=-1),
            "detection": Param(
                defaults.detection, number(), "Leave sky within this many sigmas smooth; 0 for off."
            ),
            **_stop(defaults.lucy_iterations, 0.0),
            "max_iter": Param(
                defaults.lucy_iterations, whole(), "The iterations; more is sharper.", strength=1
            ),
        },
    ),
}

AUTO_SUMMARY = "The default: picks learned, tv-md or richardson-lucy from the data"
AUTO_PARAMS = {name: _TV_MD.params[name] for name in ("weight", "max_iter", "tol")}
NAMES = ("auto", *METHODS)


def params_of(algo: str) -> Params:
    return AUTO_PARAMS if algo == "auto" else METHODS[algo].params


def checked_params(algo: str, given: Mapping[str, Any]) -> dict[str, Any]:
    params, checked = params_of(algo), {}
    for key, value in given.items():
        name = str(key).replace("-", "_")
        if name not in params:
            raise unknown(f"{algo} parameter", key, params)
        if value is not None:
            checked[name] = params[name].parse(name, value)
    return checked
