// Nonlocal total variation: a graph that links each pixel to those with similar patches.
#include <cstdint>
#include <cstring>

#include "core.hpp"

namespace {

using Links = Buffer<const int32_t>;
// Links reach at most 7 rows, so bands of this height with one band between them share no pixel.
constexpr Index MAX_RADIUS = 7;
constexpr Index BAND = 16;

// Each pixel's `degree` links, as indices into the plane, and their weights.
struct Graph : Grid {
  const int32_t* links;
  const float* weights;
  Index degree;

  template <class Array>
  Graph(const Array& image, const Links& links, const In& weights)
      : Grid(image), links(links.data()), weights(weights.data()), degree(links.shape(0)) {
    require(axes == 2 && Index(links.size()) == degree * plane() && weights.size() == links.size());
  }

  // Calls use(column, weighted difference) for one link of each pixel of a row.
  template <class Use>
  void differences(const float* channel, Index link, Index row, Use use) const {
    const Index at = link * plane() + row * width, count = width;
    const int32_t* to = links + at;
    const float *weight = weights + at, *here = channel + row * width;
#pragma omp simd
    for (Index j = 0; j < count; ++j) use(j, weight[j] * (channel[to[j]] - here[j]));
  }

  // Adds the adjoint of `differences` to `channel`. `flow` is scratch for one row.
  void scatter(const float* values, Index link, Index row, float* flow, float* channel) const {
    const Index at = link * plane() + row * width;
    const int32_t* to = links + at;
    float* here = channel + row * width;
#pragma omp simd
    for (Index j = 0; j < width; ++j) here[j] -= flow[j] = weights[at + j] * values[j];
#pragma GCC unroll 4
    for (Index j = 0; j < width; ++j) channel[to[j]] += flow[j];
  }

  // Even bands and then odd ones, so that no two threads add to one pixel.
  template <class Body>
  void for_bands(Body body) const {
    for (Index parity = 0; parity < 2; ++parity)
      parallel((height + 2 * BAND - 1) / (2 * BAND), 1, [&](Index pair, Index) {
        const Index first = (2 * pair + parity) * BAND;
        body(first, std::min(height, first + BAND));
      });
  }
};

void gradient_rows(Graph g, const float* image, float* field, Index row, Index end) {
  for (; row < end; ++row)
    for (Index link = 0; link < g.degree; ++link)
      for (Index c = 0; c < g.channels; ++c) {
        float* out = field + link * g.size() + c * g.plane() + row * g.width;
        g.differences(image + c * g.plane(), link, row, [=](Index j, float d) { out[j] = d; });
      }
}

void adjoint_rows(Graph g, const float* field, float* image, Index row, Index end) {
  std::vector<float> flow(g.width);
  for (; row < end; ++row)
    for (Index link = 0; link < g.degree; ++link)
      for (Index c = 0; c < g.channels; ++c)
        g.scatter(field + link * g.size() + c * g.plane() + row * g.width, link, row, flow.data(),
                  image + c * g.plane());
}

void ascent_rows(Graph g, const float* image, float step, float radius, float* dual,
                 float* adjoint, Index row, Index end) {
  std::vector<float> scratch(2 * g.width);
  float *squared = scratch.data(), *flow = squared + g.width;
  for (; row < end; ++row) {
    std::fill_n(squared, g.width, 0.0f);
    for (Index link = 0; link < g.degree; ++link)
      for (Index c = 0; c < g.channels; ++c) {
        float* p = dual + link * g.size() + c * g.plane() + row * g.width;
        g.differences(image + c * g.plane(), link, row, [=](Index j, float d) {
          p[j] += step * d;
          squared[j] += p[j] * p[j];
        });
      }
    for (Index j = 0; j < g.width; ++j) {
      const float factor = radius / std::sqrt(squared[j] + 1e-30f);
      squared[j] = factor < 1.0f ? factor : 1.0f;
    }
    for (Index link = 0; link < g.degree; ++link)
      for (Index c = 0; c < g.channels; ++c) {
        float* p = dual + link * g.size() + c * g.plane() + row * g.width;
        for (Index j = 0; j < g.width; ++j) p[j] *= squared[j];
        g.scatter(p, link, row, flow, adjoint + c * g.plane());
      }
  }
}

// A key is a distance's bits with the shift's number in the lowest byte. Keys sort as distances
// do, so keeping the best few takes only vector minima and maxima.
constexpr int32_t FAR = 0x7f000000;

// The search for similar patches, within `radius` of a pixel. A patch spans 2 * patch_radius + 1.
struct Search : Grid {
  const float *padded, *taps;
  Index radius, patch_radius, degree;
  float sharpness;
};

// A tile's keys stay in the first cache through all the shifts, and a row of them in registers.
constexpr Index TILE_ROWS = 8, TILE_WIDTH = 64, LANES = 16;

// Sets `sums` to the correlation of a tile's width of values with taps that lie `step` apart.
void correlate(const Search& s, const float* values, Index step, float* sums) {
  float total[TILE_WIDTH] = {};
  for (Index t = 0; t <= 2 * s.patch_radius; ++t, values += step) {
    const float tap = s.taps[t];
#pragma omp simd
    for (Index j = 0; j < TILE_WIDTH; ++j) total[j] += tap * values[j];
  }
  std::copy_n(total, TILE_WIDTH, sums);
}

// The search for the pixels of one tile, which may overhang the image.
struct Tile {
  const Search& s;
  const Index top, left, rows;
  const Index tall = rows + 2 * s.patch_radius;
  const Index wide = (TILE_WIDTH + 2 * s.patch_radius + LANES - 1) / LANES * LANES;
  const Index stride = wide + 2 * s.radius, window_rows = tall + 2 * s.radius;
  std::vector<float> window;
  const Scratch squared{tall * wide + TILE_WIDTH}, columns{rows * wide + TILE_WIDTH};
  struct alignas(64) Keys {
    int32_t values[TILE_WIDTH];
  };
  std::vector<Keys> best;  // rows x links

  Tile(const Search& s, Index top, Index left)
      : s(s), top(top), left(left), rows(std::min(TILE_ROWS, s.height - top)),
        window(s.channels * window_rows * stride), best(rows * s.degree) {
    for (Keys& keys : best) std::fill_n(keys.values, TILE_WIDTH, FAR);
    std::fill_n(squared.data() + tall * wide, TILE_WIDTH, 0.0f);
    const Index margins = 2 * (s.radius + s.patch_radius), length = s.width + margins;
    for (Index c = 0; c < s.channels; ++c)
      for (Index i = 0; i < window_rows; ++i)
        std::copy_n(s.padded + (c * (s.height + margins) + top + i) * length + left,
                    std::min(stride, length - left), &window[(c * window_rows + i) * stride]);
  }

  void square_differences(Index dy, Index dx) {
    for (Index i = 0; i < tall; ++i)
      for (Index c = 0; c < s.channels; ++c) {
        const float* a = &window[(c * window_rows + i + s.radius) * stride + s.radius];
        const float* b = a + dy * stride + dx;
        float* sum = squared.data() + i * wide;
        for (Index first = 0, end = wide; first < end; first += LANES)
#pragma omp simd
          for (Index j = first; j < first + LANES; ++j)
            sum[j] = (a[j] - b[j]) * (a[j] - b[j]) + (c ? sum[j] : 0.0f);
      }
  }

  // Sorts the keys of the patches at the shift (dy, dx) into the links from `first` to `end`.
  void offer(Index dy, Index dx, int32_t shift, Index first, Index end) {
    square_differences(dy, dx);
    for (Index j = 0; j < rows * wide; j += TILE_WIDTH)
      correlate(s, squared.data() + j, wide, columns.data() + j);
    const int32_t low = int32_t(-dx - left), high = int32_t(s.width - dx - left);
    for (Index i = std::max<Index>(-dy - top, 0); i < std::min(rows, s.height - dy - top); ++i) {
      float distance[TILE_WIDTH];
      int32_t keys[TILE_WIDTH];
      correlate(s, columns.data() + i * wide, 1, distance);
      std::memcpy(keys, distance, sizeof keys);
#pragma omp simd
      for (int32_t j = 0; j < TILE_WIDTH; ++j)
        keys[j] = j >= low && j < high ? (keys[j] & ~255) | shift : FAR;
      for (Index link = first; link < end; ++link) {
        int32_t* kept = best[i * s.degree + link].values;
#pragma omp simd
        for (Index j = 0; j < TILE_WIDTH; ++j) {
          const int32_t a = kept[j], b = keys[j];
          kept[j] = a < b ? a : b;
          keys[j] = a < b ? b : a;
        }
      }
    }
  }

  void link(int32_t* links, float* weights) {
    int32_t offsets[256] = {}, shift = 0;
    Index nearest = 0;
    for (Index dy = -s.radius; dy <= s.radius; ++dy)
      for (Index dx = -s.radius; dx <= s.radius; ++dx, ++shift) {
        const Index steps = std::abs(dy) + std::abs(dx);
        offsets[shift] = int32_t(dy * s.width + dx);
        if (steps == 1) offer(dy, dx, shift, nearest, nearest + 1), ++nearest;
        if (steps > 1) offer(dy, dx, shift, 4, s.degree);
      }
    const Index count = std::min(TILE_WIDTH, s.width - left);
    const float sharpness = s.sharpness;
    for (Index at = 0; at < rows * s.degree; ++at) {
      const Index pixel = (top + at / s.degree) * s.width + left;
      const int32_t* kept = best[at].values;
      int32_t* to = links + at % s.degree * s.plane() + pixel;
      float* weight = weights + at % s.degree * s.plane() + pixel;
      for (Index j = 0; j < count; ++j)
        to[j] = int32_t(pixel + j) + (kept[j] == FAR ? 0 : offsets[kept[j] & 255]);
      std::memcpy(weight, kept, count * sizeof(float));
      // exp(-t) as (1 - t/256 + (t/256)^2 / 2)^256, which vectorises; the error is under 1e-4.
      for (Index j = 0; j < count; ++j) {
        const float t = weight[j] * sharpness;
        const float u = (t < 20.0f ? t : 20.0f) / 256.0f;
        float power = 1.0f - u + 0.5f * u * u;
        for (int squaring = 0; squaring < 8; ++squaring) power *= power;
        weight[j] = power;
      }
    }
  }
};

void graph_links(In padded, In taps, Index radius, float sharpness, Buffer<int32_t> links,
                 Out weights) {
  Search s{Grid(links), padded.data(), taps.data(), radius, Index(taps.size()) / 2,
           Index(links.shape(0)), sharpness};
  s.channels = padded.shape(0);
  const Index margins = 2 * (radius + s.patch_radius);
  require(s.axes == 2 && radius >= 1 && radius <= MAX_RADIUS && s.degree >= 4 && taps.size() % 2 &&
          weights.size() == links.size() &&
          Index(padded.size()) == s.channels * (s.height + margins) * (s.width + margins));
  parallel(s.height, TILE_ROWS, [&](Index top, Index) {
    for (Index left = 0; left < s.width; left += TILE_WIDTH)
      Tile(s, top, left).link(links.data(), weights.data());
  });
}

void graph_gradient(In image, Links links, In weights, Out field) {
  const Graph g(image, links, weights);
  require(Index(field.size()) == g.degree * g.size());
  parallel(g.height, BAND, [&](Index a, Index b) { gradient_rows(g, image.data(), field.data(), a, b); });
}

void graph_adjoint(In field, Links links, In weights, Out image) {
  const Graph g(image, links, weights);
  require(Index(field.size()) == g.degree * g.size());
  std::fill_n(image.data(), g.size(), 0.0f);
  g.for_bands([&](Index a, Index b) { adjoint_rows(g, field.data(), image.data(), a, b); });
}

void graph_ascent(In image, Links links, In weights, float step, float radius, Out dual, Out adjoint) {
  const Graph g(image, links, weights);
  require(Index(dual.size()) == g.degree * g.size() && adjoint.size() == image.size());
  std::fill_n(adjoint.data(), g.size(), 0.0f);
  g.for_bands([&](Index a, Index b) {
    ascent_rows(g, image.data(), step, radius, dual.data(), adjoint.data(), a, b);
  });
}

}  // namespace

void bind_graph(nb::module_& module) {
  module.def("graph_links", graph_links, ReleaseGil());
  module.def("graph_gradient", graph_gradient, ReleaseGil());
  module.def("graph_adjoint", graph_adjoint, ReleaseGil());
  module.def("graph_ascent", graph_ascent, ReleaseGil());
}
