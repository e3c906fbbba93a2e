# deblur run stars.fits --config configs/astronomy.yaml
#
# Photometry of a star field. The PSF comes from the frame's stars unless --kernel gives one.
scene: sky
linear: false          # the values are light already, so look for no stretch
# With a --kernel that was cut from a frame of a star:
# clean_kernel: true   # remove its sky and its noisy wings
# recenter: true       # centre it, so that the result does not move
