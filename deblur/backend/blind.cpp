// The inner loop of a blind estimate, which fits a kernel to edges.
#include "core.hpp"

namespace {

// A kernel is mostly zeros, so a sum over its other taps beats an FFT, up to about this side.
constexpr Index WIDEST_KERNEL = 64;

bool nonnegative_fit(In autocorrelation, In correlation, float step, int steps, Out kernel) {
  require(kernel.ndim() == 2 && kernel.shape(0) == kernel.shape(1) && correlation.size() == kernel.size());
  const Index side = kernel.shape(0), span = 2 * side - 1, taps = side * side;
  require(Index(autocorrelation.size()) == span * span);
  if (side > WIDEST_KERNEL) return false;
  // With rows as far apart as those of `autocorrelation`, one tap's product is a single long loop.
  const Index length = (side - 1) * span + side;
  std::vector<float> point(kernel.data(), kernel.data() + taps), products(length);
  parallel(1, 1, [&](Index, Index) {
    float *product = products.data(), *now = kernel.data();
    for (int count = 0; count < steps; ++count) {
      std::fill_n(product, length, 0.0f);
      for (Index tap = 0; tap < taps; ++tap) {
        const float value = point[tap];
        if (value == 0.0f) continue;
        const float* shifted =
            autocorrelation.data() + (side - 1 - tap / side) * span + side - 1 - tap % side;
#pragma omp simd
        for (Index j = 0; j < length; ++j) product[j] += value * shifted[j];
      }
      const float inertia = float(count) / float(count + 3);
      for (Index row = 0, tap = 0; row < side; ++row)
        for (Index column = 0; column < side; ++column, ++tap) {
          const float descent = correlation.data()[tap] - product[row * span + column];
          const float next = std::max(point[tap] + step * descent, 0.0f);
          point[tap] = next + inertia * (next - now[tap]);
          now[tap] = next;
        }
    }
  });
  return true;
}

}  // namespace

void bind_blind(nb::module_& module) {
  module.def("nonnegative_fit", nonnegative_fit, ReleaseGil());
}
