# deblur run img.png --kernel k.npy --reference sharp.png --config configs/research.yaml
#
# The protocol of most papers. See also lpama.yaml and tv-md.yaml, and papers/ for whole tables.
algo: tv-md          # a named method takes the values as they are, and is never retouched
boundary: periodic   # only for a picture that was blurred so, as by `simulate --boundary periodic`
saturation: off      # a simulated picture is not clipped
dtype: float32       # rounding would cost PSNR
history: true        # log the objective and the ISNR of each iteration
