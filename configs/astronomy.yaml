# Photometry of a star field. The PSF comes from the frame's stars unless --kernel gives one.
scene: sky
linear: false        # the values are light already, so look for no stretch
dtype: float32       # sharpened stars overflow integers
clean_kernel: true   # for a kernel cut from a frame of a star: remove its sky and noisy wings
recenter: true       # and centre it, so that the result does not move
