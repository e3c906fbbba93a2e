// Averages of neighbours: the local mean, bilinear binning, and its adjoint, interpolation.
#include "core.hpp"

namespace {

struct Planes {
  Index count, height, width, rows, columns, spacing;  // `rows` and `columns` count the nodes

  template <class Fine, class Coarse>
  Planes(const Fine& fine, const Coarse& coarse, Index spacing) : spacing(spacing) {
    require(fine.ndim() >= 2 && coarse.ndim() >= 2 && fine.size() > 0 && spacing > 0);
    height = fine.shape(fine.ndim() - 2);
    width = fine.shape(fine.ndim() - 1);
    count = fine.size() / (height * width);
    rows = (height - 2 + spacing) / spacing + 1;
    columns = (width - 2 + spacing) / spacing + 1;
    require(Index(coarse.size()) == count * rows * columns);
  }

  // Calls use(pixel, node, weight) for the two nodes beside each of `length` pixels.
  template <class Use>
  void weights(Index length, Use use) const {
    const float unit = 1.0f / float(spacing);
    for (Index node = 0, pixel = 0; pixel < length; ++node)
      for (Index beyond = 0; beyond < spacing && pixel < length; ++beyond, ++pixel) {
        use(pixel, node, 1.0f - unit * float(beyond));
        if (beyond) use(pixel, node + 1, unit * float(beyond));
      }
  }
};

void add_scaled(const float* from, float weight, Index count, float* to) {
#pragma omp simd
  for (Index j = 0; j < count; ++j) to[j] += weight * from[j];
}

void bin_planes(In image, Index spacing, Out coarse) {
  const Planes p(image, coarse, spacing);
  parallel(p.count, 1, [&](Index plane, Index) {
    const float* fine = image.data() + plane * p.height * p.width;
    float* out = coarse.data() + plane * p.rows * p.columns;
    std::vector<float> lines(p.rows * p.width);
    p.weights(p.height, [&](Index row, Index node, float weight) {
      add_scaled(fine + row * p.width, weight, p.width, &lines[node * p.width]);
    });
    std::fill_n(out, p.rows * p.columns, 0.0f);
    p.weights(p.width, [&](Index column, Index node, float weight) {
      for (Index row = 0; row < p.rows; ++row)
        out[row * p.columns + node] += weight * lines[row * p.width + column];
    });
  });
}

void bin_adjoint(In coarse, Index spacing, Out image) {
  const Planes p(image, coarse, spacing);
  parallel(p.count, 1, [&](Index plane, Index) {
    const float* nodes = coarse.data() + plane * p.rows * p.columns;
    float* out = image.data() + plane * p.height * p.width;
    std::vector<float> lines(p.rows * p.width);
    p.weights(p.width, [&](Index column, Index node, float weight) {
      for (Index row = 0; row < p.rows; ++row)
        lines[row * p.width + column] += weight * nodes[row * p.columns + node];
    });
    std::fill_n(out, p.height * p.width, 0.0f);
    p.weights(p.height, [&](Index row, Index node, float weight) {
      add_scaled(&lines[node * p.width], weight, p.width, out + row * p.width);
    });
  });
}

void local_mean(In image, Out mean) {
  const Grid g(image);
  require(mean.size() == image.size());
  g.for_rows([&](Index first, Index end) {
    const Index width = g.width;
    const float count = g.axes == 3 ? 27 : 9;
    std::vector<float> padded(width + 2);
    float* sums = padded.data() + 1;
    // Beyond an edge, a row is its own neighbour.
    auto beside = [&](Index row, Index axis, Index step) {
      const Index other = g.neighbour(row, axis, step, false);
      return other < 0 ? row : other;
    };
    for (Index start = 0; start < g.size(); start += g.plane())
      for (Index row = first; row < end; ++row) {
        std::fill_n(sums, width, 0.0f);
        for (const Index down : {0, -1, 1}) {
          const Index line = beside(row, g.axes - 2, down);
          auto at = [&](Index step) { return image.data() + start + beside(line, 0, step) * width; };
          const float *here = at(0), *front = at(-1), *back = at(1);
          if (g.axes == 2)
            for (Index j = 0; j < width; ++j) sums[j] += here[j];
          else
            for (Index j = 0; j < width; ++j) sums[j] += here[j] + front[j] + back[j];
        }
        sums[-1] = sums[0], sums[width] = sums[width - 1];
        float* out = mean.data() + start + row * width;
        for (Index j = 0; j < width; ++j) out[j] = (sums[j] + sums[j - 1] + sums[j + 1]) / count;
      }
  });
}

}  // namespace

void bind_binning(nb::module_& module) {
  module.def("local_mean", local_mean, ReleaseGil());
  module.def("bin_planes", bin_planes, ReleaseGil());
  module.def("bin_adjoint", bin_adjoint, ReleaseGil());
}
