// The extension module `_core`.
#include "core.hpp"

#ifdef __GLIBC__
#include <malloc.h>
#endif

// Every FFT returns a new array. Left alone, glibc hands each one back to the system and pays
// for its pages again, which costs a third of an iteration.
static void keep_freed_memory() {
#ifdef __GLIBC__
  mallopt(M_MMAP_MAX, 0);
  mallopt(M_TRIM_THRESHOLD, 1 << 30);
#endif
}

NB_MODULE(_core, module) {
  module.attr("compiler") = DEBLUR_COMPILER;
  module.def("lanes", lanes);
  module.def("limit_lanes", [](int count) { lane_limit = count; });
  module.def("set_threads", [](int count) { thread_count = count; });
  module.def("keep_freed_memory", keep_freed_memory);
  bind_binning(module);
  bind_blind(module);
  bind_diffusion(module);
  bind_fourier(module);
  bind_gradient(module);
  bind_graph(module);
  bind_haar(module);
  bind_pointwise(module);
  bind_project(module);
  bind_toeplitz(module);
  bind_winograd(module);
}
