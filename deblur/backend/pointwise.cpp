// Steps that touch each pixel once, fused so that memory is read once too.

#include "core.hpp"
#ifdef HAS_VECTORS
#include "rows.hpp"
#endif

namespace {

// Runs step(i, j) over every element i of an array; j is its place in an array of `period`
// elements that the channels share.
template <class Step>
void sweep(Index offset, Index begin, Index end, Step step) {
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

// Replaces each value of an image by step(i, j, value). The image has the shape of `like`.
template <class Step>
void replace(Out& image, const In& like, Index period, Step step) {
  require(image.size() == like.size());
  float* values = image.data();
  for_each(image.size(), period, [=](Index i, Index j) { values[i] = step(i, j, values[i]); });
}

#ifdef HAS_VECTORS
// The same for an image given as its rows' spectra. The step runs between the inverse and the
// forward FFT of a few rows, while they are in the cache.
template <class Step>
void replace(Spectrum& spectra, const In& like, Index period, Step step) {
  const Rows rows(like, spectra);
  require(rows.plan && period > 0 && like.size() % period == 0 && period % rows.width == 0);
  rows.each(rows.count, [&](auto* line, Rows::Group group, float* pixels) {
    rows.inverse(spectra.data(), group, line, pixels);
    const Step own = step;
    for (Index row = 0, width = rows.width; row < group.size; ++row) {
      const Index i = (group.first + row) * width, j = i % period;
      float* values = pixels + row * width;
#pragma omp simd
      for (Index at = 0; at < width; ++at) values[at] = own(i + at, j + at, values[at]);
    }
    rows.forward(pixels, group, line, spectra.data());
  });
}
#endif

template <class Image>
void data_split(In observed, In weights, float penalty, float relax, Out state, Image blurred) {
  require(observed.size() == state.size());
  const float *y = observed.data(), *w = weights.data();
  float* s = state.data();
  replace(blurred, observed, weights.size(), [=](Index i, Index j, float b) {
    const float fraction = w[j] / (w[j] + penalty);
    const float moved = s[i] + relax * (b - s[i] - fraction * (y[i] - s[i]));
    s[i] = moved;
    return moved + 2.0f * fraction * (y[i] - moved);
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

void weighted_misfit(In observed, In weights, Out blurred) {
  const float *y = observed.data(), *w = weights.data();
  replace(blurred, observed, weights.size(), [=](Index i, Index j, float b) { return w[j] * (b - y[i]); });
}

void descend(In image, In dual_term, float step, float low, float high, Out gradient) {
  require(image.size() == gradient.size() && dual_term.size() == gradient.size());
  const float *x = image.data(), *p = dual_term.data();
  float* g = gradient.data();
  for_each(gradient.size(), gradient.size(), [=](Index i, Index) {
    const float moved = x[i] - step * (g[i] + p[i]);
    g[i] = moved < low ? low : moved > high ? high : moved;
  });
}

template <class Image>
void lucy_ratio(In counts, In weights, float floor, Image blurred) {
  const float *y = counts.data(), *w = weights.data();
  replace(blurred, counts, weights.size(), [=](Index i, Index j, float b) {
    return w[j] * (y[i] / ((b > 0.0f ? b : 0.0f) + floor) - 1.0f);
  });
}

template <class Image>
void lucy_update(In gain, float inertia, float background, Out intensity, Out point,
                 Out image, Image correction) {
  require(intensity.size() == point.size() && image.size() == point.size());
  const float* g = gain.data();
  float *x = intensity.data(), *z = point.data(), *shown = image.data();
  replace(correction, In(intensity), gain.size(), [=](Index i, Index j, float c) {
    const float scaled = z[i] * (1.0f + g[j] * c);
    const float next = scaled < 1e-12f ? 1e-12f : scaled;
    const float guess = next + inertia * (next - x[i]);
    x[i] = next;
    shown[i] = next + background;
    return z[i] = guess < 0.5f * next ? 0.5f * next : guess;
  });
}

void compress(In unit, float limit, Out planes) {
  const float *u = unit.data();
  const float inverse_limit = 1 / limit;
  float* p = planes.data();
  for_each(planes.size(), unit.size(),
           [=](Index i, Index j) { p[i] /= u[j] + inverse_limit * std::abs(p[i]); });
}

void mix_colours(In image, In matrix, Out mixed) {
  require(matrix.size() == 9 && image.ndim() > 0 && image.shape(0) == 3 && mixed.size() == image.size());
  const Index plane = image.size() / 3;
  const float *x = image.data(), *m = matrix.data();
  float* out = mixed.data();
  parallel(plane, BLOCK, [&](Index begin, Index end) {
    for (Index channel = 0; channel < 3; ++channel) {
      const float a = m[3 * channel], b = m[3 * channel + 1], c = m[3 * channel + 2];
      sweep(channel * plane, begin, end,
            [=](Index i, Index j) { out[i] = a * x[j] + b * x[plane + j] + c * x[2 * plane + j]; });
    }
  });
}

void shrink_block(float* field, Index parts, Index plane, float threshold, Index begin,
                  Index end) {
  std::vector<float> fraction(end - begin);
  for (Index part = 0; part < parts; ++part)
    for (Index j = begin; j < end; ++j)
      fraction[j - begin] += field[part * plane + j] * field[part * plane + j];
  for (float& value : fraction) value = shrinkage(value, threshold);
  for (Index part = 0; part < parts; ++part)
    for (Index j = begin; j < end; ++j) field[part * plane + j] *= fraction[j - begin];
}

void shrink(float threshold, Out field) {
  require(field.ndim() > 2 && field.size() > 0);
  const Index parts = field.shape(0) * field.shape(1), plane = field.size() / parts;
  parallel(plane, BLOCK / 8, [&](Index begin, Index end) {
    shrink_block(field.data(), parts, plane, threshold, begin, end);
  });
}

template <class Image>
void bind_for(nb::module_& module) {
  module.def("data_split", data_split<Image>, ReleaseGil());
  module.def("lucy_ratio", lucy_ratio<Image>, ReleaseGil());
  module.def("lucy_update", lucy_update<Image>, ReleaseGil());
}

}  // namespace

void bind_pointwise(nb::module_& module) {
  bind_for<Out>(module);
#ifdef HAS_VECTORS
  bind_for<Spectrum>(module);
#endif
  module.def("soft_split", soft_split, ReleaseGil());
  module.def("weighted_misfit", weighted_misfit, ReleaseGil());
  module.def("descend", descend, ReleaseGil());
  module.def("compress", compress, ReleaseGil());
  module.def("mix_colours", mix_colours, ReleaseGil());
  module.def("shrink", shrink, ReleaseGil());
}
