// The networks' 3x3 layers, which do four fifths of their arithmetic. Winograd's F(4x4, 3x3) needs a
// quarter of the products (Lavin and Gray, 2016, doi:10.1109/CVPR.2016.435).
#include "core.hpp"

#ifdef HAS_VECTORS
#include "products.hpp"

namespace {

// Winograd's three transforms along one axis, for the points 0, 1, -1, 2, -2 and infinity.
constexpr Index TILE = 4, PATCH = TILE + 2, POINTS = PATCH * PATCH;

struct KernelTransform {
  static constexpr int from = 3, to = PATCH;
  template <class V>
  static void apply(const V (&g)[from], V (&out)[to]) {
    const V near = (g[0] + g[2]) * (-1.0f / 6), far = g[0] * (1.0f / 24) + g[2] * (1.0f / 6);
    out[0] = g[0] * 0.25f, out[5] = g[2];
    out[1] = near - g[1] * (1.0f / 6), out[2] = near + g[1] * (1.0f / 6);
    out[3] = far + g[1] * (1.0f / 12), out[4] = far - g[1] * (1.0f / 12);
  }
};

struct InputTransform {
  static constexpr int from = PATCH, to = PATCH;
  template <class V>
  static void apply(const V (&d)[from], V (&out)[to]) {
    const V even1 = d[4] - 4.0f * d[2], odd1 = d[3] - 4.0f * d[1];
    const V even2 = d[4] - d[2], odd2 = d[3] - d[1];
    out[0] = even2 + 4.0f * (d[0] - d[2]), out[5] = d[5] - d[3] - 4.0f * odd2;
    out[1] = even1 + odd1, out[2] = even1 - odd1;
    out[3] = even2 + 2.0f * odd2, out[4] = even2 - 2.0f * odd2;
  }
};

struct OutputTransform {
  static constexpr int from = PATCH, to = TILE;
  template <class V>
  static void apply(const V (&m)[from], V (&out)[to]) {
    const V even1 = m[1] + m[2], odd1 = m[1] - m[2], even2 = m[3] + m[4], odd2 = m[3] - m[4];
    out[0] = m[0] + even1 + even2, out[1] = odd1 + 2.0f * odd2;
    out[2] = even1 + 4.0f * even2, out[3] = odd1 + 8.0f * odd2 + m[5];
  }
};

// A transform along both axes of the square that read(row, column) gives.
template <class Transform, class Read, class Write>
void on_square(Read read, Write write) {
  using Vector = decltype(read(0, 0));
  Vector line[Transform::from], halfway[Transform::from][Transform::to], done[Transform::to];
#pragma GCC unroll 8
  for (int row = 0; row < Transform::from; ++row) {
#pragma GCC unroll 8
    for (int column = 0; column < Transform::from; ++column) line[column] = read(row, column);
    Transform::apply(line, halfway[row]);
  }
#pragma GCC unroll 8
  for (int column = 0; column < Transform::to; ++column) {
#pragma GCC unroll 8
    for (int row = 0; row < Transform::from; ++row) line[row] = halfway[row][column];
    Transform::apply(line, done);
#pragma GCC unroll 8
    for (int row = 0; row < Transform::to; ++row) write(row, column, done[row]);
  }
}

constexpr Index BATCH = 4 * ROWS;  // tiles that share one reading of the kernel
constexpr Index CACHE_LINE = 16;   // floats
// Each point's values for a batch of tiles. The odd line keeps the points in different cache sets.
template <int C>
constexpr Index SLOT = BATCH * C + CACHE_LINE;

// A layer with C input channels, whose kernel is already transformed, with an odd line after each point.
template <int C>
struct Winograd {
  const float *features, *kernel, *bias;
  float* out;
  Index height, width, outputs;
  float carry, floor;

  Index across() const { return (width + TILE - 1) / TILE; }
  Index tiles() const { return across() * ((height + TILE - 1) / TILE); }

  // From the patch around a tile to its values at the points.
  template <class W>
  void transform_input(W, Index tile, float* points) const {
    const Index top = tile / across() * TILE - 1, left = tile % across() * TILE - 1;
    float padded[POINTS * C];
    const float* patch = padded;
    Index stride = PATCH * C;
    if (top >= 0 && left >= 0 && top + PATCH <= height && left + PATCH <= width) {
      patch = features + (top * width + left) * C;
      stride = width * C;
    } else
      for (Index at = 0; at < POINTS; ++at) {
        const Index row = top + at / PATCH, column = left + at % PATCH;
        if (row < 0 || column < 0 || row >= height || column >= width)
          std::fill_n(padded + at * C, C, 0.0f);
        else
          std::copy_n(features + (row * width + column) * C, C, padded + at * C);
      }
    for (Index c = 0; c < C; c += W::count)
      on_square<InputTransform>(
          [=](int row, int column) { return W::load(patch + row * stride + column * C + c); },
          [=](int row, int column, const auto& v) {
            W::store(v, points + (row * PATCH + column) * SLOT<C> + c);
          });
  }

  // From a tile's products at the points to its outputs.
  template <class W>
  void transform_output(W, Index tile, const float* points) const {
    const Index top = tile / across() * TILE, left = tile % across() * TILE;
    const Index rows = height - top, columns = width - left;
    // Local copies, which the compiler knows that no store can change.
    const Index n = outputs, stride = width * n;
    const float kept = carry, least = floor;
    for (Index c = 0; c < n; c += W::count) {
      float* corner = out + top * stride + left * n + c;
      const auto offset = W::load(bias + c);
      on_square<OutputTransform>(
          [=](int row, int column) { return W::load(points + (row * PATCH + column) * SLOT<C> + c); },
          [=](int row, int column, auto v) {
            if (row >= rows || column >= columns) return;
            float* to = corner + row * stride + column * n;
            v = add_carry<W>(to, kept, v + offset);
            W::store(v < least ? least - decltype(v){} : v, to);
          });
    }
  }

  // Starts to load one row of a tile's patch. The transforms would otherwise wait for memory half
  // of the time, as they read too many rows at once for the processor to foresee.
  // GCC deletes a call that only prefetches, unless it is inlined first.
  [[gnu::always_inline]] void prefetch(const float* image, Index channels, Index tile, Index patch_row) const {
    const Index row = tile / across() * TILE - 1 + patch_row, left = tile % across() * TILE;
    if (row < 0 || row >= height || left + TILE > width) return;
    const float* values = image + (row * width + left) * channels;
    for (Index at = 0; at < TILE * channels; at += CACHE_LINE) __builtin_prefetch(values + at, 0, 2);
  }

  // Each point's products go to the slot before its own, which is free by then.
  template <class W>
  void run(W w, Index first, Index end, float* slots) const {
    for (; first < end; first += BATCH) {
      const Index count = std::min(BATCH, end - first), n = outputs;
      for (Index at = 0; at < (count + ROWS - 1) / ROWS * ROWS; ++at)
        transform_input(w, first + std::min(at, count - 1), slots + SLOT<C> + at * C);
      for (Index point = 0; point < POINTS; ++point)
        for (Index at = 0; at < count; at += ROWS) {
          // A batch has as many panels as its patches have rows.
          const Index panel = point * (BATCH / ROWS) + at / ROWS;
          const Index tile = first + panel / PATCH, patch_row = panel % PATCH;
          prefetch(features, C, tile + BATCH, patch_row);
          if (patch_row > 0 && patch_row <= TILE) prefetch(out, n, tile, patch_row);
          float* products = slots + point * SLOT<C> + at * C;
          multiply(
              w, C, [=](int row, Index k) { return products[SLOT<C> + row * C + k]; },
              kernel + point * (C * n + CACHE_LINE), n,
              [=](int row, Index column, const auto& sum) {
                W::store(sum, products + row * C + column);
              });
        }
      for (Index at = 0; at < count; ++at) transform_output(w, first + at, slots + at * C);
    }
  }
};

template <int C>
void convolve_from(const In& features, const In& kernel, const In& bias, float carry, float floor,
                   Out& out) {
  const Index outputs = bias.size(), size = C * outputs;
  const Scratch transformed(POINTS * (size + CACHE_LINE));
  at_widest([size, taps = kernel.data(), points = transformed.data()](auto w) {
    for (Index at = 0; at < size; at += w.count)
      on_square<KernelTransform>(
          [=](int row, int column) { return w.load(taps + (3 * row + column) * size + at); },
          [=](int row, int column, const auto& v) {
            w.store(v, points + (PATCH * row + column) * (size + CACHE_LINE) + at);
          });
  });
  const Winograd<C> layer{features.data(), transformed.data(), bias.data(), out.data(),
                          Index(features.shape(0)), Index(features.shape(1)), outputs, carry, floor};
  // Wide layers have few tiles, each of much work.
  parallel(layer.tiles(), std::max(256 / C, 2) * BATCH, [&](Index first, Index end) {
    const Scratch slots((POINTS + 1) * SLOT<C>);
    at_widest([&](auto w) { layer.run(w, first, end, slots.data()); }, lanes_for(outputs));
  });
}

// Returns false for numbers of channels that it leaves to NumPy.
template <int... WIDTHS>
bool convolve(In features, In kernel, In bias, float carry, float floor, Out out) {
  require(features.ndim() == 3);
  const size_t channels = features.shape(2), outputs = bias.size();
  require(kernel.size() == 9 * channels * outputs &&
          out.size() * channels == features.size() * outputs);
  if (outputs % OUTPUT_MULTIPLE || outputs > channels) return false;
  return ((channels == WIDTHS && (convolve_from<WIDTHS>(features, kernel, bias, carry, floor, out), true)) || ...);
}

}  // namespace

void bind_winograd(nb::module_& module) {
  module.def("convolve", convolve<32, 48, 64, 96, 128, 192>, ReleaseGil());
}
#else
void bind_winograd(nb::module_&) {}
#endif
