// Real FFTs, one axis a call, on spectra in strips (see twins.py). A filter does its work between the
// forward and inverse FFT of each strip, in the cache. Each function returns false for a length that
// it leaves to its twin.
//
// They exist because SciPy's wheels use only the oldest vector instructions, and the libraries that
// use the newer ones are under the GPL or for one maker's processors.
#include "core.hpp"

#ifdef HAS_VECTORS
#include "butterflies.hpp"

namespace {

using Complex = std::complex<float>;
using Spectrum = Buffer<Complex>;
using Response = Buffer<const Complex>;

constexpr Index STRIP = 16;

// Kept out of line, since every step calls it.
template <bool Inverse, int W>
void fft(const Plan& plan, Lanes<W>* line) {
  at_width(Width<W>(), [&plan, line](auto) { transform<Inverse>(plan, line); });
}

// Calls body(scratch) with `length` numbers of the widest kind that the processor has.
template <class Body>
void with_lanes(Index length, Body body) {
  at_widest([&](auto width) {
    using Z = Lanes<decltype(width)::count>;
    body(std::unique_ptr<Z[]>(new Z[length]).get());
  });
}

// A real row of 2n values is transformed as n complex ones, a row to a lane.
struct Rows {
  const Plan* plan;
  Index width, count, height, frequencies;  // `height` rows a channel; `frequencies` with padding

  template <class Image, class Spectra>
  Rows(const Image& image, const Spectra& spectrum) {
    require(image.ndim() > 1 && image.size() > 0);
    width = image.shape(image.ndim() - 1), count = image.size() / width;
    height = count / image.shape(0), frequencies = (width / 2 / STRIP + 1) * STRIP;
    require(Index(spectrum.size()) == count * frequencies);
    plan = width % 2 || width < STRIP ? nullptr : Plan::of(width / 2);
  }

  // Calls body(line, first row) for each group of rows.
  template <class Body>
  bool each(Body body) const {
    if (!plan) return false;
    parallel(count, STRIP * std::max<Index>(1, BLOCK / (STRIP * width)), [&](Index row, Index end) {
      with_lanes(frequencies, [&](auto* line) {
        for (; row < end; row += line->count) body(line, row);
      });
    });
    return true;
  }

  // Moves a square of floats, which lie `offset` after each row's start, to the numbers that
  // `numbers` lists, or back.
  template <bool Back, class Z, class Float, class Numbers>
  static void turn(Float* const* starts, Index offset, Numbers numbers) {
    typename Z::Vector square[Z::count];
#pragma GCC unroll 16
    for (Index k = 0; k < Z::count; ++k)
      if constexpr (Back) square[k] = k % 2 ? numbers(k / 2).im : numbers(k / 2).re;
      else std::memcpy(&square[k], starts[k] + offset, sizeof square[k]);
    Z::transpose(square);
#pragma GCC unroll 16
    for (Index k = 0; k < Z::count; ++k)
      if constexpr (Back) std::memcpy(starts[k] + offset, &square[k], sizeof square[k]);
      else (k % 2 ? numbers(k / 2).im : numbers(k / 2).re) = square[k];
  }

  // Spare lanes repeat the last row, and the last square overlaps the one before it.
  template <bool Back, class Float, class Z>
  void move_pixels(Float* image, Index first, Z* line) const {
    Float* starts[Z::count];
    for (Index k = 0; k < Z::count; ++k) starts[k] = image + std::min(first + k, count - 1) * width;
    for (Index next = 0; next < width; next += Z::count) {
      const Index at = std::min(next, width - Z::count);
      turn<Back, Z>(starts, at, [&](Index k) -> Z& { return line[at / 2 + k]; });
    }
  }

  template <bool Back, class Float, class Z>
  void move_frequencies(Float* spectrum, Index first, Z* line) const {
    Float* starts[Z::count];
    for (Index k = 0; k < Z::count; ++k) {
      const Index row = std::min(first + k, count - 1);
      starts[k] = spectrum + 2 * (row / height * height * frequencies + row % height * STRIP);
    }
    for (Index at = 0; at < frequencies; at += Z::count / 2) {
      const Index offset = 2 * (at / STRIP * STRIP * height + at % STRIP);
      // The strips lie too far apart for the processor to see them coming.
      if (at + 2 * STRIP < frequencies)
        for (Float* start : starts) __builtin_prefetch(start + offset + 4 * STRIP * height);
      turn<Back, Z>(starts, offset, [&](Index k) -> Z& { return line[place(at + k)]; });
    }
  }

  Index place(Index frequency) const {
    return frequency < plan->length ? plan->place[frequency] : frequency;
  }

  // Between the FFT of the row's pairs and the row's own spectrum.
  template <bool Inverse, class Z>
  void untangle(Z* line) const {
    const Index half = plan->length;
    const float scale = Inverse ? 1.0f / width : 0.5f;
    if (Inverse) line[0].im = line[half].im = typename Z::Vector{};
    else line[half] = line[0];
    for (Index k = 0; k <= half / 2; ++k) {
      Z &low = line[place(k)], &high = line[place(half - k)];
      const Complex twiddle = scale * (Inverse ? -std::conj(plan->halves[k]) : plan->halves[k]);
      const Z even = (low + high.conjugate()) * scale;
      const Z odd = (low - high.conjugate()).over_i() * twiddle;
      low = even + odd, high = (even - odd).conjugate();
    }
  }

  template <class Z>
  void forward(const float* image, Index first, Z* line, Complex* spectrum) const {
    move_pixels<false>(image, first, line);
    fft<false>(*plan, line);
    std::fill(line + plan->length, line + frequencies, Z{});
    untangle<false>(line);
    move_frequencies<true>(reinterpret_cast<float*>(spectrum), first, line);
  }

  template <class Z>
  void inverse(const Complex* spectrum, Index first, Z* line, float* image) const {
    move_frequencies<false>(reinterpret_cast<const float*>(spectrum), first, line);
    untangle<true>(line);
    fft<true>(*plan, line);
    move_pixels<true>(image, first, line);
  }
};

// A spectrum as planes x length x columns, to be transformed along the middle, a column to a lane.
struct Columns {
  const Plan* plan;
  Index planes = 1, length, columns = 1;

  Columns(const Spectrum& spectrum, size_t axis) {
    require(axis < spectrum.ndim() && spectrum.size() > 0);
    for (size_t at = 0; at < spectrum.ndim(); ++at)
      if (at != axis) (at < axis ? planes : columns) *= spectrum.shape(at);
    require(columns % STRIP == 0);
    plan = Plan::of(length = spectrum.shape(axis));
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
    const Index rows = length, stride = columns, *place = plan->place.data();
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
  return rows.each([&](auto* line, Index row) { rows.forward(image.data(), row, line, spectrum.data()); });
}

bool rows_inverse(Response spectrum, Out image) {
  const Rows rows(image, spectrum);
  return rows.each([&](auto* line, Index row) { rows.inverse(spectrum.data(), row, line, image.data()); });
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

bool columns_filter(Response response, Spectrum spectrum) {
  const Columns c(spectrum, 2);
  require(response.size() * spectrum.shape(0) == spectrum.size());
  return c.each(1, [&](auto* line, Index first) {
    const Complex* gains = response.data() + first % response.size();
    c.forward(spectrum.data() + first, line);
    c.down([=](Index, Index at, Index place) { line[place] = line[place] * line->read(gains + at); });
    c.inverse(line, spectrum.data() + first);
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
      const auto k = image->read(kernel + at), sum = k.conjugate() * blurred[place] + image[place] * ratio;
      const auto gain = image->read_real(gains + at);
      image[place] = {sum.re * gain, sum.im * gain};
      blurred[place] = k * image[place];
    });
    c.inverse(image, prior.data() + first);
    c.inverse(blurred, data.data() + first);
  });
}

}  // namespace

void bind_fourier(nb::module_& module) {
  module.def("limit_lanes", [](int count) { most_lanes = count; });
  module.def("rows_forward", rows_forward, Unlocked());
  module.def("rows_inverse", rows_inverse, Unlocked());
  module.def("columns_forward", columns_forward, Unlocked());
  module.def("columns_inverse", columns_inverse, Unlocked());
  module.def("columns_filter", columns_filter, Unlocked());
  module.def("columns_solve", columns_solve, Unlocked());
}
#else
void bind_fourier(nb::module_&) {}
#endif
