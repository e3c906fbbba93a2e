# deblur run stack.tif --config configs/microscopy.yaml
#
# A widefield fluorescence stack whose file says nothing of its optics. A microscope's own file
# needs none of this. Each value here overrules the file's, so delete those that the file has.
scene: micro
optics:
  modality: widefield
  na: 1.4
  immersion_index: 1.515
  emission: 520     # nm; a list gives one for each channel
  pixel: 0.1        # um
  step: 0.25        # um
