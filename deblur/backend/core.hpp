// What the hot loops share: array types, threads, and the choice of vector instructions.
// Each loop is specified by the function of the same name in twins.py.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <vector>

#include "crew.hpp"

namespace nb = nanobind;

// One copy of the function for each instruction set; the loader picks among them.
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#define VECTORISED \
  __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default"), flatten))
#else
#define VECTORISED
#endif

// Without the compiler's vector types, the FFTs and the layers are left to their twins.
#if defined(__clang__) || __GNUC__ >= 12
#define HAS_VECTORS
#endif

using Index = std::ptrdiff_t;
template <class T>
using Buffer = nb::ndarray<T, nb::c_contig, nb::device::cpu>;
using In = Buffer<const float>;
using Out = Buffer<float>;
using Unlocked = nb::call_guard<nb::gil_scoped_release>;

inline thread_local int thread_count = 1;

inline void require(bool sizes_agree) {
  if (!sizes_agree) throw nb::value_error("the arrays' sizes do not agree");
}

// Calls body(begin, end) on blocks of `block` items. The blocks do not depend on the number of
// threads, so neither does any result.
template <class Body>
void parallel(Index count, Index block, Body body) {
  const Index blocks = (count + block - 1) / block;
  const int helpers = int(std::min<Index>(thread_count, blocks / 2)) - 1;
  Crew::run(blocks, helpers, [&](Index at) { body(at * block, std::min(count, (at + 1) * block)); });
}

constexpr Index BLOCK = 1 << 15;

// An image as channels x depth x height x width. A row is one line of one slice.
struct Grid {
  Index channels, depth, height, width, axes;

  template <class Array>
  explicit Grid(const Array& image) : axes(Index(image.ndim()) - 1) {
    require((axes == 2 || axes == 3) && image.size() > 0);
    channels = image.shape(0);
    depth = axes == 3 ? image.shape(1) : 1;
    height = image.shape(axes - 1);
    width = image.shape(axes);
  }
  Index rows() const { return depth * height; }
  Index plane() const { return rows() * width; }
  Index size() const { return channels * plane(); }

  // The row `step` away along an axis other than the last, or -1 beyond an edge that does not wrap.
  Index neighbour(Index row, Index axis, Index step, bool wrap) const {
    const bool vertical = axis == axes - 2;
    const Index length = vertical ? height : depth, at = vertical ? row % height : row / height;
    if (!wrap && (at + step < 0 || at + step >= length)) return -1;
    return row + (((at + step) % length + length) % length - at) * (vertical ? 1 : height);
  }

  template <class Body>
  void for_rows(Body body) const {
    parallel(rows(), std::max<Index>(1, BLOCK / (width * channels)), body);
  }
};

// What shrinking by `threshold` leaves of a vector with this squared length.
inline float kept_share(float squared, float threshold) {
  const float share = 1.0f - threshold / std::sqrt(squared + 1e-30f);
  return share > 0.0f ? share : 0.0f;
}

void bind_fourier(nb::module_&);
void bind_gradient(nb::module_&);
void bind_graph(nb::module_&);
void bind_haar(nb::module_&);
void bind_pointwise(nb::module_&);
void bind_project(nb::module_&);
void bind_toeplitz(nb::module_&);
void bind_winograd(nb::module_&);
