// Real FFTs along the rows of an image, to and from a spectrum in strips (see strips.py).
#pragma once

#include "butterflies.hpp"

using Complex = std::complex<float>;
using Spectrum = Buffer<Complex>;

constexpr Index STRIP = 16;

// A real row of 2n values is transformed as n complex ones, a row to a lane.
struct Rows {
  const Plan* plan;
  Index width;
  Index count, height;  // the rows of the image, and of one channel
  Index frequencies;    // of a row, padded to whole strips

  // The rows are as wide as the image's, unless they are `cut_to` another width.
  template <class Image, class Spectra>
  Rows(const Image& image, const Spectra& spectrum, Index cut_to = 0) {
    require(image.ndim() > 1 && image.size() > 0);
    const Index own = image.shape(image.ndim() - 1);
    width = cut_to ? cut_to : own;
    count = image.size() / own;
    height = count / image.shape(0);
    frequencies = (width / 2 / STRIP + 1) * STRIP;
    require(Index(spectrum.size()) == count * frequencies);
    plan = plan_for(width);
  }

  // Null for a width that is left to SciPy.
  static const Plan* plan_for(Index width) {
    return width % 2 || width < STRIP ? nullptr : Plan::of(width / 2);
  }

  // Some rows that follow each other, no more than there are lanes.
  struct Group {
    Index first, size;
    Index row(Index lane) const { return std::min(lane, size - 1); }  // spare lanes repeat the last
  };

  Index block() const { return STRIP * std::max<Index>(2, BLOCK / (STRIP * width)); }

  // Calls body(line, group, room for its pixels) on the first `rows` rows, in order within a block.
  template <class Body>
  bool each(Index rows, Body body) const {
    if (!plan) return false;
    parallel(rows, block(), [&](Index row, Index end) {
      with_lanes(frequencies, [&](auto* line) {
        const Scratch pixels(line->count * width);
        for (; row < end; row += line->count)
          body(line, Group{row, std::min<Index>(end - row, Index(line->count))}, pixels.data());
      });
    });
    return true;
  }

  // Transposes a square of floats, which lie `offset` after each row's start, into the lanes of
  // numbers(0), numbers(1), ... or back.
  template <bool Back, class Z, class Float, class Numbers>
  static void transpose(Float* const* starts, Index offset, Numbers numbers) {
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

  // Between the group's pixels and the lanes of `line`. The last square overlaps the one before it.
  template <bool Back, class Float, class Z>
  void move_pixels(Float* pixels, Group group, Z* line) const {
    Float* starts[Z::count];
    for (Index k = 0; k < Z::count; ++k) starts[k] = pixels + group.row(k) * width;
    for (Index next = 0; next < width; next += Z::count) {
      const Index at = std::min(next, width - Z::count);
      transpose<Back, Z>(starts, at, [&](Index k) -> Z& { return line[at / 2 + k]; });
    }
  }

  // Between the group's rows of the strips and the lanes of `line`.
  template <bool Back, class Float, class Z>
  void move_frequencies(Float* spectrum, Group group, Z* line) const {
    Float* starts[Z::count];
    for (Index k = 0; k < Z::count; ++k) {
      const Index row = group.first + group.row(k);
      starts[k] = spectrum + 2 * (row / height * height * frequencies + row % height * STRIP);
    }
    for (Index at = 0; at < frequencies; at += Z::count / 2) {
      const Index offset = 2 * (at / STRIP * STRIP * height + at % STRIP);
      // The strips lie too far apart for the hardware's prefetcher.
      if (at + 2 * STRIP < frequencies)
        for (Float* start : starts) __builtin_prefetch(start + offset + 4 * STRIP * height);
      transpose<Back, Z>(starts, offset, [&](Index k) -> Z& { return line[place(at + k)]; });
    }
  }

  Index place(Index frequency) const {
    return frequency < plan->length ? plan->place[frequency] : frequency;
  }

  // From the complex FFT of the row's pairs of values to the row's own spectrum, or back.
  template <bool Inverse, class Z>
  void unpack(Z* line) const {
    const Index half = plan->length;
    const float scale = Inverse ? 1.0f / width : 0.5f;
    if (Inverse) line[0].im = line[half].im = typename Z::Vector{};
    else line[half] = line[0];
    for (Index k = 0; k <= half / 2; ++k) {
      Z &low = line[place(k)], &high = line[place(half - k)];
      const Complex twiddle = scale * (Inverse ? -std::conj(plan->twiddles[k]) : plan->twiddles[k]);
      const Z even = (low + high.conjugate()) * scale;
      const Z odd = (low - high.conjugate()).over_i() * twiddle;
      low = even + odd, high = (even - odd).conjugate();
    }
  }

  // `pixels` starts at the group's first row, and `spectrum` at the image's.
  template <class Z>
  void forward(const float* pixels, Group group, Z* line, Complex* spectrum) const {
    move_pixels<false>(pixels, group, line);
    fft<false>(*plan, line);
    std::fill(line + plan->length, line + frequencies, Z{});
    unpack<false>(line);
    move_frequencies<true>(reinterpret_cast<float*>(spectrum), group, line);
  }

  template <class Z>
  void inverse(const Complex* spectrum, Group group, Z* line, float* pixels) const {
    move_frequencies<false>(reinterpret_cast<const float*>(spectrum), group, line);
    unpack<true>(line);
    fft<true>(*plan, line);
    move_pixels<true>(pixels, group, line);
  }
};
