# Daon, "Proximal methods for image deblurring". The report shows pictures and gives no figures.
# Its eta is 1; that of its source, Oliveira, Bioucas-Dias and Figueiredo (2009), is 0.4.
paper: Daon
base: {blur: periodic, boundary: periodic}
tables:
  A 5x5 box, with noise of 0.05:
    measures: [isnr, iterations]
    base: {algo: bayes-tv, kernels: "box:5", sigma: 0.05}
    columns:
      eta 1: {params: {eta: 1}}
      eta 0.4: {params: {eta: 0.4}}
      default eta: {}
      default eta, Douglas-Rachford: {params: {splitting: douglas-rachford}}
      tv-md, tuned: {algo: tv-md, tune: tv-md}
    rows: &images
      cameraman: {images: cameraman256.png}
      Lena: {images: lena256.png}
  Denoising, with noise of 15 grey levels:
    base: {algo: chambolle, sigma: 0.0588}
    columns:
      automatic weight: {}
      tuned: {tune: chambolle}
    rows: *images
