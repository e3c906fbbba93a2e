# Sun, Barrio, Rodríguez and Jiang, "Inertial nonconvex alternating minimizations for the image
# deblurring", 2019. The figures are theirs. `error` is the norm of the difference from the truth.
paper: Sun, Barrio, Rodríguez and Jiang, 2019
base:
  algo: iadmm
  kernels: "gaussian:7,17"
  sigma: 1e-5
  blur: periodic
  boundary: periodic
  precision: float64
  params: {weight: 1e-9, penalty: 1e-3, start: observed, stop: residual, max_iter: 500}
tables:
  Table II, inertia:
    measures: [iterations, error]
    columns: &inertias
      inertia 0.5: {params: {inertia: 0.5}}
      inertia 0.2: {params: {inertia: 0.2}}
      no inertia: {params: {inertia: 0}}
    rows:
      cameraman, 5e-3: {images: cameraman256.png, params: {tol: 5e-3}, iterations: [4, 6, 7]}
      cameraman, 1e-3: {images: cameraman256.png, params: {tol: 1e-3}, iterations: [19, 32, 40]}
      cameraman, 5e-4: {images: cameraman256.png, params: {tol: 5e-4}, iterations: [36, 59, 73]}
      Lena, 5e-3: {images: lena256.png, params: {tol: 5e-3}, iterations: [5, 8, 9]}
      Lena, 1e-3: {images: lena256.png, params: {tol: 1e-3}, iterations: [22, 37, 46]}
      Lena, 5e-4: {images: lena256.png, params: {tol: 5e-4}, iterations: [42, 68, 86]}
    findings:
      - claim: Inertia 0.5 needs about half the iterations of none
        measure: iterations
        of: inertia 0.5
        against: no inertia
        between: [0.4, 0.6]
  The other forms:
    measures: [iterations, error]
    base: {images: cameraman256.png, params: {tol: 1e-3}}
    columns: *inertias
    rows:
      q = 1/2: {params: {q: 0.5}}
      extended: {params: {extended: true}}
