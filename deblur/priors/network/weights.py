from deblur.priors.network.data_step import data_steps

__all__ = ["data_steps"]
