__version__ = "0.3.0"
LOG_FORMAT = 1
