# deblur run img.png --kernel k.npy --config configs/default.yaml
#
# These are the defaults, to copy and change. Any long option of `deblur run` can be a key, and a
# flag overrules the file.
algo: auto          # `deblur algos` lists the others
boundary: unknown   # or reflexive, periodic, edgetaper
noise: auto         # or a level in the image's units, or a percentage such as 1%
strength: 1         # above 1 is sharper, below 1 smoother
saturation: auto    # or off, or the level at which the sensor clips
dtype: auto         # or same, uint8, uint16, float32
params: {}          # the method's own; see `deblur algos NAME`
