// One level of the redundant Haar frame of a plane, and its adjoint.
#include "core.hpp"

namespace {

// Calls use(j, k) for every column j, where k is `step` further along the wrapped row.
template <class Use>
void with_shifted(Index width, Index step, Use use) {
  const Index shift = (step % width + width) % width;
#pragma omp simd
  for (Index j = 0; j < width - shift; ++j) use(j, j + shift);
  for (Index j = width - shift; j < width; ++j) use(j, j + shift - width);
}

void analyse_rows(Grid g, const float* image, Index step, float* details, float* coarse,
                  Index row, Index end) {
  const Index size = g.size();
  for (; row < end; ++row)
    for (Index c = 0; c < g.channels; ++c) {
      const Index at = c * g.plane() + row * g.width;
      const float* a = image + at;
      const float* b = image + c * g.plane() + g.neighbour(row, 0, step, true) * g.width;
      float *low = coarse + at, *high = details + at;
      with_shifted(g.width, step, [=](Index j, Index k) {
        low[j] = 0.25f * (a[j] + a[k] + b[j] + b[k]);
        high[j] = 0.25f * (a[j] - a[k] + b[j] - b[k]);
        high[size + j] = 0.25f * (a[j] + a[k] - b[j] - b[k]);
        high[2 * size + j] = 0.25f * (a[j] - a[k] - b[j] + b[k]);
      });
    }
}

void synthesise_rows(Grid g, const float* details, const float* coarse, Index step,
                     float* image, Index row, Index end) {
  const float *across = details, *down = across + g.size(), *both = down + g.size();
  for (; row < end; ++row)
    for (Index c = 0; c < g.channels; ++c) {
      const Index a = c * g.plane() + row * g.width;
      const Index b = c * g.plane() + g.neighbour(row, 0, -step, true) * g.width;
      with_shifted(g.width, -step, [=](Index j, Index k) {
        image[a + j] = 0.25f * (coarse[a + j] + across[a + j] + down[a + j] + both[a + j] +
                                coarse[a + k] - across[a + k] + down[a + k] - both[a + k] +
                                coarse[b + j] + across[b + j] - down[b + j] - both[b + j] +
                                coarse[b + k] - across[b + k] - down[b + k] + both[b + k]);
      });
    }
}

void haar_analyse(In image, Index step, Out details, Out coarse) {
  const Grid g(image);
  require(g.axes == 2 && details.size() == 3 * image.size() && coarse.size() == image.size());
  g.for_rows([&](Index a, Index b) {
    analyse_rows(g, image.data(), step, details.data(), coarse.data(), a, b);
  });
}

void haar_synthesise(In details, In coarse, Index step, Out image) {
  const Grid g(image);
  require(g.axes == 2 && details.size() == 3 * image.size() && coarse.size() == image.size());
  g.for_rows([&](Index a, Index b) {
    synthesise_rows(g, details.data(), coarse.data(), step, image.data(), a, b);
  });
}

}  // namespace

void bind_haar(nb::module_& module) {
  module.def("haar_analyse", haar_analyse, ReleaseGil());
  module.def("haar_synthesise", haar_synthesise, ReleaseGil());
}
