// Small matrix products for the networks' layers, whose features are rows x columns x channels.
#pragma once

#include "core.hpp"

constexpr Index OUTPUT_MULTIPLE = 8;  // the outputs of a layer come in multiples of this
constexpr int ROWS = 6;               // the rows of a product that fit in the registers

// Calls use(row, column, sum) for ROWS x VECTORS vectors of the product of `left` and `right`.
template <int VECTORS, class W, class Left, class Use>
void multiply_panel(W, Index depth, Left left, const float* right, Index stride, Use use) {
  typename W::Vector sums[ROWS][VECTORS] = {};
#pragma GCC unroll 4
  for (Index k = 0; k < depth; ++k) {
#pragma GCC unroll 6
    for (int row = 0; row < ROWS; ++row)
#pragma GCC unroll 4
      for (int at = 0; at < VECTORS; ++at)
        sums[row][at] += left(row, k) * W::load(right + k * stride + at * W::count);
  }
#pragma GCC unroll 6
  for (int row = 0; row < ROWS; ++row)
#pragma GCC unroll 4
    for (int at = 0; at < VECTORS; ++at) use(row, at * W::count, sums[row][at]);
}

// The same for all the `outputs` columns.
template <class W, class Left, class Use>
void multiply(W w, Index depth, Left left, const float* right, Index outputs, Use use) {
  Index first = 0;
  auto shifted = [&](int row, Index column, const auto& sum) { use(row, first + column, sum); };
  for (; first + 2 * W::count <= outputs; first += 2 * W::count)
    multiply_panel<2>(w, depth, left, right + first, outputs, shifted);
  if (first < outputs) multiply_panel<1>(w, depth, left, right + first, outputs, shifted);
}

// Returns sum + carry * old. With no carry `old` may be uninitialised, and is not read.
template <class W>
typename W::Vector add_carry(const float* old, float carry, const typename W::Vector& sum) {
  return carry ? sum + carry * W::load(old) : sum;
}

// The widest vector that divides a layer's outputs.
inline Index lanes_for(Index outputs) { return outputs & -outputs; }
