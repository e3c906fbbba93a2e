# deblur run photo.jpg --config configs/photo.yaml
#
# A photograph needs no settings. These suit one from a camera that is to be edited further.
linear: true    # a camera blurs the light, and then encodes it
strength: 0.8   # a real kernel is never exact, and a little restraint hides that
