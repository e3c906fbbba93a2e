"""BMP and GIF, which are only read."""

from deblur.io import pillow

read = pillow.read
