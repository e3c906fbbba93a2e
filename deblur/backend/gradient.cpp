// Forward differences, their adjoint, and the total-variation steps fused with them.
#include "core.hpp"
#ifdef HAS_VECTORS
#include "rows.hpp"
#endif

namespace {

// An image's geometry, with the scale of each axis's differences and the boundary condition.
struct Stencil : Grid {
  const float* scales;
  bool wrap;

  template <class Array>
  Stencil(const Array& image, const In& scales, bool wrap)
      : Grid(image), scales(scales.data()), wrap(wrap) {
    require(Index(scales.size()) == axes);
  }

  // Calls use(column, difference) along one row of one channel.
  template <class Use>
  void differences(const float* channel, Index row, Index axis, Use use) const {
    const float* here = channel + row * width;
    const float scale = scales[axis];
    const bool along = axis == axes - 1;
    const Index other = along ? row : neighbour(row, axis, 1, wrap);
    const Index count = width - along;
    const float* next = channel + (other < 0 ? row : other) * width + along;
#pragma omp simd
    for (Index j = 0; j < count; ++j) use(j, scale * (next[j] - here[j]));
    if (along) use(count, wrap ? scale * (here[0] - here[count]) : 0.0f);
  }

  // One row of the adjoint, for a field that value(axis, offset in the channel) describes.
  template <class Value>
  void adjoint(float* out, Index row, Value value) const {
    const Index here = row * width;
    const Index count = width, last = width - 1;
    const Index along = axes - 1;
    const float scale = scales[along];
#pragma omp simd
    for (Index j = 1; j < count; ++j)
      out[j] = scale * (value(along, here + j - 1) - value(along, here + j));
    out[0] = -scale * value(along, here);
    out[wrap ? 0 : last] += scale * value(along, here + last);
    for (Index axis = 0; axis < along; ++axis) {
      const Index before = neighbour(row, axis, -1, wrap);
      const Index there = std::max<Index>(before, 0) * width;
      const float gain = before < 0 ? 0.0f : scales[axis];
      const float loss = neighbour(row, axis, 1, wrap) < 0 ? 0.0f : scales[axis];
#pragma omp simd
      for (Index j = 0; j < count; ++j)
        out[j] += gain * value(axis, there + j) - loss * value(axis, here + j);
    }
  }
};

void gradient_rows(Stencil g, const float* image, float* field, Index row, Index end) {
  for (; row < end; ++row)
    for (Index c = 0; c < g.channels; ++c)
      for (Index axis = 0; axis < g.axes; ++axis) {
        float* out = field + axis * g.size() + c * g.plane() + row * g.width;
        g.differences(image + c * g.plane(), row, axis, [=](Index j, float d) { out[j] = d; });
      }
}

void adjoint_rows(Stencil g, const float* field, float* image, Index row, Index end) {
  const Index size = g.size();
  for (; row < end; ++row)
    for (Index c = 0; c < g.channels; ++c) {
      const float* channel = field + c * g.plane();
      g.adjoint(image + c * g.plane() + row * g.width, row,
                [=](Index axis, Index at) { return channel[axis * size + at]; });
    }
}

// The usual case, one grey plane, in one pass: the square roots overlap the waits for memory.
void split_grey_row(const Stencil& g, const float* image, float* state, float* factors, float threshold,
                    float relax, Index row) {
  const Index start = row * g.width, last = g.width - 1;
  const Index next = g.neighbour(row, 0, 1, g.wrap);
  const float *here = image + start, *below = image + (next < 0 ? row : next) * g.width;
  const float tall = g.scales[0], wide = g.scales[1];
  float *down = state + start, *across = down + g.size();
  float* factor = factors + start;
  const auto split = [=](Index j, float right) {
    const float a = down[j] + relax * (tall * (below[j] - here[j]) - factor[j] * down[j]);
    const float b = across[j] + relax * (wide * (right - here[j]) - factor[j] * across[j]);
    down[j] = a, across[j] = b;
    factor[j] = shrinkage(a * a + b * b, threshold);
  };
#pragma omp simd
  for (Index j = 0; j < last; ++j) split(j, here[j + 1]);
  split(last, here[g.wrap ? 0 : last]);
}

void split_rows(Stencil g, const float* image, float* state, float* factors,
                float threshold, float relax, Index row, Index end) {
  if (g.channels == 1 && g.axes == 2) {
    for (; row < end; ++row) split_grey_row(g, image, state, factors, threshold, relax, row);
    return;
  }
  std::vector<float> scratch(g.width);
  float* squared = scratch.data();
  for (; row < end; ++row) {
    float* factor = factors + row * g.width;
    std::fill_n(squared, g.width, 0.0f);
    for (Index c = 0; c < g.channels; ++c)
      for (Index axis = 0; axis < g.axes; ++axis) {
        float* s = state + axis * g.size() + c * g.plane() + row * g.width;
        g.differences(image + c * g.plane(), row, axis, [=](Index j, float d) {
          s[j] += relax * (d - factor[j] * s[j]);
          squared[j] += s[j] * s[j];
        });
      }
    for (Index j = 0; j < g.width; ++j) factor[j] = shrinkage(squared[j], threshold);
  }
}

// The adjoint of the gradient, applied to 2 v - state. `target` starts at `row` of channel `c`.
void reflect_rows(Stencil g, const float* state, const float* factors, Index c, float* target,
                  Index row, Index end) {
  const Index size = g.size();
  const float* s = state + c * g.plane();
  for (; row < end; ++row, target += g.width)
    g.adjoint(target, row,
              [=](Index axis, Index at) { return (2.0f * factors[at] - 1.0f) * s[axis * size + at]; });
}

void primal_rows(Stencil g, const float* noisy, const float* dual, float weight,
                 float* out, Index row, Index end) {
  adjoint_rows(g, dual, out, row, end);
  for (Index c = 0; c < g.channels; ++c)
    for (Index at = c * g.plane() + row * g.width; at < c * g.plane() + end * g.width; ++at)
      out[at] = noisy[at] - weight * out[at];
}

void chambolle_rows(Stencil g, const float* image, float* dual, float step, Index row,
                    Index end) {
  std::vector<float> scratch(g.width);
  float* squared = scratch.data();
  for (; row < end; ++row) {
    std::fill_n(squared, g.width, 0.0f);
    for (Index c = 0; c < g.channels; ++c)
      for (Index axis = 0; axis < g.axes; ++axis) {
        float* p = dual + axis * g.size() + c * g.plane() + row * g.width;
        g.differences(image + c * g.plane(), row, axis, [=](Index j, float d) {
          p[j] += step * d;
          squared[j] += d * d;
        });
      }
    for (Index j = 0; j < g.width; ++j) squared[j] = 1.0f / (1.0f + step * std::sqrt(squared[j]));
    for (Index part = 0; part < g.axes * g.channels; ++part) {
      float* p = dual + part * g.plane() + row * g.width;
      for (Index j = 0; j < g.width; ++j) p[j] *= squared[j];
    }
  }
}

void gradient(In image, In scales, bool wrap, Out field) {
  const Stencil g(image, scales, wrap);
  require(Index(field.size()) == g.axes * g.size());
  g.for_rows([&](Index a, Index b) { gradient_rows(g, image.data(), field.data(), a, b); });
}

void gradient_adjoint(In field, In scales, bool wrap, Out image) {
  const Stencil g(image, scales, wrap);
  require(Index(field.size()) == g.axes * g.size());
  g.for_rows([&](Index a, Index b) { adjoint_rows(g, field.data(), image.data(), a, b); });
}

void gradient_split(In image, In scales, bool wrap, float threshold, float relax, Out state,
                    Out factors, Out target) {
  const Stencil g(image, scales, wrap);
  require(Index(state.size()) == g.axes * g.size() && Index(factors.size()) == g.plane() &&
          target.size() == image.size());
  g.for_rows([&](Index a, Index b) {
    split_rows(g, image.data(), state.data(), factors.data(), threshold, relax, a, b);
  });
  g.for_rows([&](Index a, Index b) {
    for (Index c = 0; c < g.channels; ++c)
      reflect_rows(g, state.data(), factors.data(), c, target.data() + c * g.plane() + a * g.width, a, b);
  });
}

#ifdef HAS_VECTORS
void gradient_split_spectra(In image, In scales, bool wrap, float threshold, float relax, Out state,
                         Out factors, Spectrum target) {
  const Stencil g(image, scales, wrap);
  const Rows rows(image, target);
  require(rows.plan && Index(state.size()) == g.axes * g.size() && Index(factors.size()) == g.plane());
  const auto split = [&](Index a, Index b) {
    split_rows(g, image.data(), state.data(), factors.data(), threshold, relax, a, b);
  };
  // A row's target needs the new state of the row and the slice before it. So the rows that another
  // block needs are split first, and the rest while they are in the cache.
  const Index block = rows.block();
  const Index lead = g.axes == 2 ? 1 : block;
  const auto leading = [&](Index row) { return std::min(row - row % block + block, g.rows()) - lead; };
  parallel(g.rows(), block, [&](Index a, Index b) { split(std::max(a, b - lead), b); });
  rows.each(g.rows(), [&](auto* line, Rows::Group group, float* pixels) {
    const Index a = group.first, b = a + group.size;
    split(a, std::min(b, leading(a)));
    for (Index c = 0; c < g.channels; ++c) {
      reflect_rows(g, state.data(), factors.data(), c, pixels, a, b);
      rows.forward(pixels, {c * g.rows() + a, group.size}, line, target.data());
    }
  });
}
#endif

void chambolle(In noisy, In scales, bool wrap, float weight, float step, int steps, Out dual,
               Out image) {
  const Stencil g(noisy, scales, wrap);
  require(Index(dual.size()) == g.axes * g.size() && image.size() == noisy.size());
  for (int done = 0;; ++done) {
    g.for_rows([&](Index a, Index b) {
      primal_rows(g, noisy.data(), dual.data(), weight, image.data(), a, b);
    });
    if (done >= steps) return;
    g.for_rows([&](Index a, Index b) {
      chambolle_rows(g, image.data(), dual.data(), step / weight, a, b);
    });
  }
}

}  // namespace

void bind_gradient(nb::module_& module) {
  module.def("gradient", gradient, ReleaseGil());
  module.def("gradient_adjoint", gradient_adjoint, ReleaseGil());
  module.def("gradient_split", gradient_split, ReleaseGil());
#ifdef HAS_VECTORS
  module.def("gradient_split", gradient_split_spectra, ReleaseGil());
#endif
  module.def("chambolle", chambolle, ReleaseGil());
}
