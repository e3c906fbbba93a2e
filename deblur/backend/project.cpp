// The networks' other layers, as plain products of each pixel's patch with a matrix.
#include "core.hpp"

#ifdef HAS_VECTORS
#include "products.hpp"

namespace {

using View = nb::ndarray<const float, nb::device::cpu>;
using OutView = nb::ndarray<float, nb::ndim<3>, nb::device::cpu>;

// The offset of each value of a patch from its first value.
std::vector<Index> offsets_in(const View& patches) {
  std::vector<Index> offsets{0};
  for (size_t axis = patches.ndim() - 1; axis > 1; --axis)
    for (size_t at = 0, inner = offsets.size(); at < inner * (patches.shape(axis) - 1); ++at)
      offsets.push_back(offsets[at] + patches.stride(axis));
  return offsets;
}

// Returns false for a number of outputs that it leaves to NumPy.
bool project(View patches, In weights, In bias, float carry, OutView out) {
  require(patches.ndim() > 2 && patches.size() > 0);
  require(patches.shape(0) == out.shape(0) && patches.shape(1) == out.shape(1));
  const Index height = out.shape(0), width = out.shape(1), outputs = out.shape(2);
  const std::vector<Index> offsets = offsets_in(patches);
  require(Index(bias.size()) == outputs && weights.size() == offsets.size() * outputs);
  if (outputs % OUTPUT_MULTIPLE || out.stride(2) != 1) return false;
  const Scratch matrix(weights.size());
  std::copy_n(weights.data(), weights.size(), matrix.data());

  const auto project_row = [&](auto w, Index row) {
    const Index* offset = offsets.data();
    const Index step = patches.stride(1), out_step = out.stride(1);
    const float* from = patches.data() + row * patches.stride(0);
    const float* add = bias.data();
    for (Index column = 0; column < width; column += ROWS) {
      const float* pixels[ROWS];
      for (Index at = 0; at < ROWS; ++at) pixels[at] = from + std::min(column + at, width - 1) * step;
      float* results = out.data() + row * out.stride(0) + column * out_step;
      const auto value = [&](int at, Index k) { return pixels[at][offset[k]]; };
      multiply(w, offsets.size(), value, matrix.data(), outputs, [&](int at, Index c, const auto& sum) {
        if (column + at >= width) return;
        float* to = results + at * out_step + c;
        w.store(add_carry<decltype(w)>(to, carry, sum + w.load(add + c)), to);
      });
    }
  };
  parallel(height, 4, [&](Index row, Index end) {
    for (; row < end; ++row) at_widest([&](auto w) { project_row(w, row); }, lanes_for(outputs));
  });
  return true;
}

}  // namespace

void bind_project(nb::module_& module) { module.def("project", project, ReleaseGil()); }
#else
void bind_project(nb::module_&) {}
#endif
