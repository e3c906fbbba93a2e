// Real FFTs, one axis a call, on spectra in strips (see strips.py). A filter does its work between the
// forward and inverse FFT of each strip, in the cache. Each function returns false for a length that
// it leaves to SciPy.
//
// They exist because SciPy's wheels use only the oldest vector instructions, and the libraries that
// use the newer ones are under the GPL or for one maker's processors.
#include "core.hpp"

#ifdef HAS_VECTORS
#include "rows.hpp"

namespace {

using Response = Buffer<const Complex>;

// A spectrum as planes x length x columns, to be transformed along the middle, a column to a lane.
struct Columns {
  const Plan* plan;
  Index planes = 1, length, columns = 1;

  Columns(const Spectrum& spectrum, size_t axis) {
    require(axis < spectrum.ndim() && spectrum.size() > 0);
    for (size_t at = 0; at < spectrum.ndim(); ++at)
      if (at != axis) (at < axis ? planes : columns) *= spectrum.shape(at);
    require(columns % STRIP == 0);
    length = spectrum.shape(axis);
    plan = Plan::of(length);
  }

  // Calls body(lines, offset of the first number) for each group of columns.
  template <class Body>
  bool each(Index lines, Body body) const {
    if (!plan) return false;
    const Index block = STRIP * std::max<Index>(1, BLOCK / (STRIP * length));
    parallel(planes * columns, block, [&](Index column, Index end) {
      with_lanes(lines * length, [&](auto* line) {
        for (; column < end; column += line->count)
          body(line, column / columns * length * columns + column % columns);
      });
    });
    return true;
  }

  // Calls use(row, its offset, its place after a forward FFT).
  template <class Use>
  void down(Use use) const {
    const Index rows = length, stride = columns;
    const Index* place = plan->place.data();
    for (Index row = 0; row < rows; ++row) use(row, row * stride, place[row]);
  }

  template <class Z>
  void forward(const Complex* top, Z* line) const {
    down([=](Index row, Index at, Index) { line[row] = Z::read(top + at); });
    fft<false>(*plan, line);
  }

  template <class Z>
  void inverse(Z* line, Complex* top) const {
    fft<true>(*plan, line);
    const float scale = 1.0f / length;
    down([=](Index row, Index at, Index) { (line[row] * scale).write(top + at); });
  }
};

bool rows_forward(In image, Spectrum spectrum) {
  const Rows rows(image, spectrum);
  return rows.each(rows.count, [&](auto* line, Rows::Group group, float*) {
    rows.forward(image.data() + group.first * rows.width, group, line, spectrum.data());
  });
}

bool rows_inverse(Response spectrum, Out image) {
  const Rows rows(image, spectrum);
  return rows.each(rows.count, [&](auto* line, Rows::Group group, float*) {
    rows.inverse(spectrum.data(), group, line, image.data() + group.first * rows.width);
  });
}

bool columns_forward(size_t axis, Spectrum spectrum) {
  const Columns c(spectrum, axis);
  return c.each(1, [&](auto* line, Index first) {
    Complex* top = spectrum.data() + first;
    c.forward(top, line);
    c.down([=](Index, Index at, Index place) { line[place].write(top + at); });
  });
}

bool columns_inverse(size_t axis, Spectrum spectrum) {
  const Columns c(spectrum, axis);
  return c.each(1, [&](auto* line, Index first) {
    Complex* top = spectrum.data() + first;
    c.down([=](Index, Index at, Index place) { line[place] = line->read(top + at); });
    c.inverse(line, top);
  });
}

// A response is complex or real.
template <class Z>
Z gain_at(const Z*, const Complex* response) { return Z::read(response); }
template <class Z>
auto gain_at(const Z*, const float* response) { return Z::read_real(response); }

// Multiplies each frequency by gain(line, its offset in a response of `size` numbers).
template <class Gain>
bool filter(Spectrum& spectrum, size_t size, Gain gain) {
  const Columns c(spectrum, 2);
  require(size * spectrum.shape(0) == spectrum.size());
  return c.each(1, [&](auto* line, Index first) {
    const Index top = first % size;
    c.forward(spectrum.data() + first, line);
    c.down([=](Index, Index at, Index place) { line[place] = line[place] * gain(line, top + at); });
    c.inverse(line, spectrum.data() + first);
  });
}

template <class Gain>
bool columns_filter(Buffer<const Gain> response, Spectrum spectrum) {
  return filter(spectrum, response.size(), [r = response.data()](auto* z, Index at) { return gain_at(z, r + at); });
}

bool columns_deconvolve(Response transfer, In inverse, Spectrum spectrum) {
  require(inverse.size() == transfer.size());
  return filter(spectrum, transfer.size(), [k = transfer.data(), r = inverse.data()](auto* z, Index at) {
    return z->read(k + at).conjugate() * z->read_real(r + at);
  });
}

bool columns_solve(Response transfer, In inverse, float ratio, Spectrum data, Spectrum prior) {
  const Columns c(data, 2);
  require(transfer.size() * data.shape(0) == data.size() && inverse.size() == transfer.size() &&
          prior.size() == data.size());
  return c.each(2, [&](auto* blurred, Index first) {
    auto* image = blurred + c.length;
    const Complex* kernel = transfer.data() + first % transfer.size();
    const float* gains = inverse.data() + first % transfer.size();
    c.forward(data.data() + first, blurred);
    c.forward(prior.data() + first, image);
    c.down([=](Index, Index at, Index place) {
      const auto k = image->read(kernel + at);
      const auto sum = k.conjugate() * blurred[place] + image[place] * ratio;
      image[place] = sum * image->read_real(gains + at);
      blurred[place] = k * image[place];
    });
    c.inverse(image, prior.data() + first);
    c.inverse(blurred, data.data() + first);
  });
}

// The columns `start` to `stop` of an image, padded with zeros to `width`.
struct Band : Rows {
  Index start, size, stride;

  template <class Image, class Spectra>
  Band(const Image& image, const In& window, Index start, Index stop, Index width, const Spectra& spectrum)
      : Rows(image, spectrum, width), start(start), size(stop - start), stride(image.shape(image.ndim() - 1)) {
    require(plan && 0 <= start && stop <= stride && size <= width && Index(window.size()) == stride);
  }
};

// `rows_forward` of a band, times a window along its rows.
void band_forward(In image, In window, Index start, Index stop, Index width, Spectrum spectrum) {
  const Band band(image, window, start, stop, width, spectrum);
  band.each(band.count, [&](auto* line, Rows::Group group, float* pixels) {
    for (Index row = 0; row < group.size; ++row) {
      const float* from = image.data() + (group.first + row) * band.stride + start;
      float* end = std::transform(from, from + band.size, window.data() + start, pixels + row * width,
                                  std::multiplies<float>());
      std::fill_n(end, width - band.size, 0.0f);
    }
    band.forward(pixels, group, line, spectrum.data());
  });
}

// Adds `rows_inverse`, times a window along its rows, to a band of `total`.
void band_add(Response spectrum, In window, Index start, Index stop, Index width, Out total) {
  const Band band(total, window, start, stop, width, spectrum);
  band.each(band.count, [&](auto* line, Rows::Group group, float* pixels) {
    band.inverse(spectrum.data(), group, line, pixels);
    for (Index row = 0; row < group.size; ++row) {
      const float *from = pixels + row * width, *weights = window.data() + start;
      float* to = total.data() + (group.first + row) * band.stride + start;
      for (Index at = 0; at < band.size; ++at) to[at] += weights[at] * from[at];
    }
  });
}

// Replaces each column by the sum of its filtered sections: see `Filter.add_band`.
template <class Gain>
void columns_overlap_add(Buffer<const Gain> response, Buffer<const int64_t> sections, In before, In after,
                         Spectrum spectrum) {
  require(spectrum.ndim() > 3 && spectrum.size() > 0);
  const Index height = spectrum.shape(spectrum.ndim() - 2), count = sections.size() / 3;
  require(Index(before.size()) == count * height && after.size() == before.size());
  std::vector<const Plan*> plans;
  Index lengths = 0, longest = 0;
  for (const int64_t* section = sections.data(); Index(plans.size()) < count; section += 3) {
    const Index start = section[0], stop = section[1], length = section[2];
    plans.push_back(Plan::of(length));
    require(0 <= start && stop <= height && stop - start <= length && plans.back());
    lengths += length, longest = std::max(longest, length);
  }
  const Index planes = spectrum.size() / (height * STRIP), per_channel = planes / spectrum.shape(0);
  require(Index(response.size()) == per_channel * lengths * STRIP);
  parallel(planes, 1, [&](Index plane, Index) {
    with_lanes(longest + height, [&](auto* line) {
      using Z = std::remove_pointer_t<decltype(line)>;
      Z* sums = line + longest;
      for (Index column = 0; column < STRIP; column += Z::count) {
        const Gain* gains = response.data() + plane % per_channel * lengths * STRIP + column;
        Complex* top = spectrum.data() + plane * height * STRIP + column;
        std::fill_n(sums, height, Z{});
        for (Index at = 0; at < count; ++at) {
          const Index start = sections.data()[3 * at], stop = sections.data()[3 * at + 1];
          const Index length = plans[at]->length, *place = plans[at]->place.data();
          const float *take = before.data() + at * height, *put = after.data() + at * height;
          for (Index row = start; row < stop; ++row) line[row - start] = Z::read(top + row * STRIP) * take[row];
          std::fill(line + stop - start, line + length, Z{});
          fft<false>(*plans[at], line);
          for (Index row = 0; row < length; ++row, gains += STRIP)
            line[place[row]] = line[place[row]] * gain_at(line, gains);
          fft<true>(*plans[at], line);
          const float scale = 1.0f / length;
          for (Index row = start; row < stop; ++row) sums[row] = sums[row] + line[row - start] * (scale * put[row]);
        }
        for (Index row = 0; row < height; ++row) sums[row].write(top + row * STRIP);
      }
    });
  });
}

}  // namespace

void bind_fourier(nb::module_& module) {
  module.def("takes_row_spectra", [](Index width) { return Rows::plan_for(width) != nullptr; });
  module.def("rows_forward", rows_forward, ReleaseGil());
  module.def("rows_inverse", rows_inverse, ReleaseGil());
  module.def("band_forward", band_forward, ReleaseGil());
  module.def("band_add", band_add, ReleaseGil());
  module.def("columns_forward", columns_forward, ReleaseGil());
  module.def("columns_inverse", columns_inverse, ReleaseGil());
  module.def("columns_filter", columns_filter<Complex>, ReleaseGil());
  module.def("columns_filter", columns_filter<float>, ReleaseGil());
  module.def("columns_overlap_add", columns_overlap_add<Complex>, ReleaseGil());
  module.def("columns_overlap_add", columns_overlap_add<float>, ReleaseGil());
  module.def("columns_deconvolve", columns_deconvolve, ReleaseGil());
  module.def("columns_solve", columns_solve, ReleaseGil());
}
#else
void bind_fourier(nb::module_&) {}
#endif
