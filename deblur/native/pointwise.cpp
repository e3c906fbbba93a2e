// Steps that touch each pixel once, fused so that memory is read once too.

#include "core.hpp"

namespace {

// Runs step(i, j) over every element i of an array; j is its place in an array of `period`
// elements that the channels share.
template <class Step>
VECTORISED void sweep(Index offset, Index begin, Index end, Step step) {
#pragma omp simd
  for (Index j = begin; j < end; ++j) step(offset + j, j);
}

template <class Step>
void for_each(Index count, Index period, Step step) {
  require(period > 0 && count % period == 0);
  parallel(period, BLOCK, [&](Index begin, Index end) {
    for (Index offset = 0; offset < count; offset += period) sweep(offset, begin, end, step);
  });
}

void data_split(In observed, In trust, float penalty, float relax, Out state, Out blurred) {
  const size_t size = state.size();
  require(blurred.size() == size && observed.size() == size);
  const float *y = observed.data(), *w = trust.data();
  float *s = state.data(), *b = blurred.data();
  for_each(size, trust.size(), [=](Index i, Index j) {
    const float share = w[j] / (w[j] + penalty);
    const float moved = s[i] + relax * (b[i] - s[i] - share * (y[i] - s[i]));
    s[i] = moved;
    b[i] = moved + 2.0f * share * (y[i] - moved);
  });
}

void soft_split(float threshold, float relax, Out state, Out field) {
  require(state.size() == field.size());
  float *s = state.data(), *f = field.data();
  auto clip = [=](float v) { return v < -threshold ? -threshold : v > threshold ? threshold : v; };
  for_each(state.size(), state.size(), [=](Index i, Index) {
    const float moved = s[i] + relax * (f[i] - s[i] + clip(s[i]));
    s[i] = moved;
    f[i] = moved - 2.0f * clip(moved);
  });
}

void weighted_misfit(In observed, In trust, Out blurred) {
  require(observed.size() == blurred.size());
  const float *y = observed.data(), *w = trust.data();
  float* b = blurred.data();
  for_each(blurred.size(), trust.size(), [=](Index i, Index j) { b[i] = w[j] * (b[i] - y[i]); });
}

void descend(In image, In pull, float step, float low, float high, Out slope) {
  require(image.size() == slope.size() && pull.size() == slope.size());
  const float *x = image.data(), *p = pull.data();
  float* g = slope.data();
  for_each(slope.size(), slope.size(), [=](Index i, Index) {
    const float moved = x[i] - step * (g[i] + p[i]);
    g[i] = moved < low ? low : moved > high ? high : moved;
  });
}

void lucy_ratio(In counts, In trust, float floor, Out blurred) {
  require(counts.size() == blurred.size());
  const float *y = counts.data(), *w = trust.data();
  float* b = blurred.data();
  for_each(blurred.size(), trust.size(), [=](Index i, Index j) {
    b[i] = w[j] * (y[i] / ((b[i] > 0.0f ? b[i] : 0.0f) + floor) - 1.0f);
  });
}

void lucy_update(In image, In gain, float inertia, Out ahead, Out correction) {
  require(image.size() == ahead.size() && correction.size() == ahead.size());
  const float *x = image.data(), *g = gain.data();
  float *z = ahead.data(), *c = correction.data();
  for_each(image.size(), gain.size(), [=](Index i, Index j) {
    const float scaled = z[i] * (1.0f + g[j] * c[i]), next = scaled < 1e-12f ? 1e-12f : scaled;
    const float guess = next + inertia * (next - x[i]);
    c[i] = next;
    z[i] = guess < 0.5f * next ? 0.5f * next : guess;
  });
}

void compress(In unit, float limit, Out planes) {
  const float *u = unit.data(), share = 1 / limit;
  float* p = planes.data();
  for_each(planes.size(), unit.size(), [=](Index i, Index j) { p[i] /= u[j] + share * std::abs(p[i]); });
}

VECTORISED void shrink_block(float* field, Index parts, Index plane, float threshold, Index begin,
                             Index end) {
  std::vector<float> share(end - begin);
  for (Index part = 0; part < parts; ++part)
    for (Index j = begin; j < end; ++j) share[j - begin] += field[part * plane + j] * field[part * plane + j];
  for (float& value : share) value = kept_share(value, threshold);
  for (Index part = 0; part < parts; ++part)
    for (Index j = begin; j < end; ++j) field[part * plane + j] *= share[j - begin];
}

void shrink(float threshold, Out field) {
  require(field.ndim() > 2 && field.size() > 0);
  const Index parts = field.shape(0) * field.shape(1), plane = field.size() / parts;
  parallel(plane, BLOCK / 8, [&](Index begin, Index end) {
    shrink_block(field.data(), parts, plane, threshold, begin, end);
  });
}

}  // namespace

void bind_pointwise(nb::module_& module) {
  module.def("data_split", data_split, Unlocked());
  module.def("soft_split", soft_split, Unlocked());
  module.def("weighted_misfit", weighted_misfit, Unlocked());
  module.def("descend", descend, Unlocked());
  module.def("lucy_ratio", lucy_ratio, Unlocked());
  module.def("lucy_update", lucy_update, Unlocked());
  module.def("compress", compress, Unlocked());
  module.def("shrink", shrink, Unlocked());
}
