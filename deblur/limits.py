"""Limits that turn a corrupt or hostile input into a quick refusal. The environment raises them."""

import os

from deblur.errors import DeblurError, SettingsError

DEFAULTS = {
    "DEBLUR_MAX_PIXELS": 100_000_000_000,
    "DEBLUR_MAX_LOADED_PIXELS": 1_000_000_000,
    "DEBLUR_MAX_COMPRESSION": 10_000,
    "DEBLUR_MAX_KERNEL_PIXELS": 70_000_000,
    "DEBLUR_MAX_KERNEL_SIDE": 2048,
    "DEBLUR_MAX_YAML_BYTES": 1_000_000,
    "DEBLUR_MAX_YAML_DEPTH": 20,
    "DEBLUR_MAX_YAML_NODES": 100_000,
}


def limit(name: str) -> float:
    """The limit's value in the environment, or else its default."""
    try:
        return float(os.environ.get(name, DEFAULTS[name]))
    except ValueError:
        raise SettingsError(f"{name} must be a number, not {os.environ[name]!r}") from None


def enforce(name: str, amount: float, what: str, error: type[DeblurError] = DeblurError) -> None:
    """Raise `error`, which names `what` and the variable, if `amount` is over the limit."""
    if amount > limit(name):
        raise error(
            f"{what} ({amount:,.0f}) is over the limit of {limit(name):,.0f}; "
            f"set the environment variable {name} to raise it"
        )
