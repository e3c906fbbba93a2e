// FFTs of several lines at once, one to each lane of a vector, for lengths of the form 2^a 3^b 5^c.
//
// They work in place. The forward one leaves its result in digit-reversed order and the inverse
// takes that order, so a filter between them needs no reordering at all.
#pragma once

#include <complex>
#include <map>
#include <mutex>
#include <utility>

#include "core.hpp"

// The passes and twiddle factors for one length.
struct Plan {
  struct Pass {
    Index radix, span;
  };
  Index length;
  std::vector<Pass> passes;
  std::vector<Index> place;                   // where the forward FFT leaves each frequency
  std::vector<std::complex<float>> twiddles;  // exp(-pi i k / length)

  explicit Plan(Index length) : length(length), place(length), twiddles(2 * length) {
    Index span = length;
    for (Index radix : {4, 2, 5, 3})
      for (; span % radix == 0; span /= radix) passes.push_back({radix, span});
    for (Index frequency = 0; frequency < length; ++frequency) {
      Index digits = frequency;
      for (const Pass& pass : passes) {
        place[frequency] += digits % pass.radix * (pass.span / pass.radix);
        digits /= pass.radix;
      }
    }
    for (Index k = 0; k < 2 * length; ++k)
      twiddles[k] = std::polar(1.0, -std::acos(-1.0) * k / length);
  }

  // Null for a length with a larger prime factor.
  static const Plan* of(Index length) {
    Index rest = length;
    for (Index prime : {2, 3, 5})
      while (rest > 1 && rest % prime == 0) rest /= prime;
    if (rest != 1) return nullptr;
    static std::mutex lock;
    static std::map<Index, Plan> known;
    const std::lock_guard<std::mutex> guard(lock);
    return &known.try_emplace(length, length).first->second;
  }
};

// One complex number in each of W lanes.
template <int W>
struct alignas(4 * W) Lanes {
  using Vector = typename Width<W>::Vector;
  static constexpr Index count = W;
  Vector re, im;

  Lanes operator+(const Lanes& z) const { return {re + z.re, im + z.im}; }
  Lanes operator-(const Lanes& z) const { return {re - z.re, im - z.im}; }
  Lanes operator*(const Lanes& z) const { return {re * z.re - im * z.im, re * z.im + im * z.re}; }
  Lanes operator*(const Vector& x) const { return {re * x, im * x}; }
  Lanes operator*(float x) const { return {re * x, im * x}; }
  Lanes operator*(std::complex<float> z) const {
    return {re * z.real() - im * z.imag(), re * z.imag() + im * z.real()};
  }
  Lanes conjugate() const { return {re, -im}; }
  Lanes over_i() const { return {im, -re}; }
  Lanes swapped() const { return {im, re}; }

  // Shuffles are cheap only within each four lanes. So a run of numbers comes into the lanes in
  // another order, which `write` undoes and `read_real` matches.
  static Lanes read(const std::complex<float>* from) {
    const float* parts = reinterpret_cast<const float*>(from);
    return Lanes{Width<W>::load(parts), Width<W>::load(parts + W)}.unzip(Each());
  }
  void write(std::complex<float>* to) const {
    const Lanes run = zip<1, 4>(Each());
    Width<W>::store(run.re, reinterpret_cast<float*>(to));
    Width<W>::store(run.im, reinterpret_cast<float*>(to) + W);
  }
  static Vector read_real(const float* from) { return as_read(Width<W>::load(from), Each()); }

  // The squares of four by four are transposed, and then the square that they form.
  static void transpose(Vector (&square)[W]) {
    zip_rows<1, 4>(square), zip_rows<1, 4>(square);
    if constexpr (W >= 8) zip_rows<4, W>(square);
    if constexpr (W == 16) zip_rows<4, W>(square);
  }

 private:
  using Each = std::make_index_sequence<W>;

  // Interleaves runs of `Run` lanes of the two vectors, within each `Span` lanes.
  template <int Run, int Span, std::size_t... I>
  Lanes zip(std::index_sequence<I...>) const {
    constexpr auto from = [](int i) {
      return i / Span * Span + i % Span / (2 * Run) * Run + i % Run + i / Run % 2 * W;
    };
    return {__builtin_shufflevector(re, im, from(I)...),
            __builtin_shufflevector(re, im, (from(I) + Span / 2)...)};
  }
  template <std::size_t... I>
  Lanes unzip(std::index_sequence<I...>) const {
    constexpr auto from = [](int i) { return i / 4 * 4 + i % 2 * 2 + i / 2 % 2 * W; };
    return {__builtin_shufflevector(re, im, from(I)...), __builtin_shufflevector(re, im, (from(I) + 1)...)};
  }
  template <std::size_t... I>
  static Vector as_read(const Vector& run, std::index_sequence<I...>) {
    return __builtin_shufflevector(run, run, (I / 4 * 2 + I % 2 + I / 2 % 2 * (W / 2))...);
  }

  // Zips each row with the one half a span below. Done log2(Span / Run) times, it transposes.
  template <int Run, int Span>
  static void zip_rows(Vector (&square)[W]) {
    Vector next[W];
#pragma GCC unroll 16
    for (int row = 0; row < W; ++row) {
      if (row % Span >= Span / 2) continue;
      const Lanes pair = Lanes{square[row], square[row + Span / 2]}.zip<Run, Span>(Each());
      const int first = row + row % Span / Run * Run;
      next[first] = pair.re, next[first + Run] = pair.im;
    }
#pragma GCC unroll 16
    for (int row = 0; row < W; ++row) square[row] = next[row];
  }
};

// The DFT of R values.
template <int R, class Z>
void butterfly(Z (&z)[R]) {
  if constexpr (R == 2) {
    const Z sum = z[0] + z[1];
    z[1] = z[0] - z[1], z[0] = sum;
  } else if constexpr (R == 3) {
    const Z sum = z[1] + z[2];
    const Z even = z[0] - sum * 0.5f, odd = ((z[1] - z[2]) * 0.8660254038f).over_i();
    z[0] = z[0] + sum;
    z[1] = even + odd, z[2] = even - odd;
  } else if constexpr (R == 4) {
    const Z a = z[0] + z[2], b = z[1] + z[3], even = z[0] - z[2], odd = (z[1] - z[3]).over_i();
    z[0] = a + b, z[1] = even + odd, z[2] = a - b, z[3] = even - odd;
  } else {
    constexpr float cos1 = 0.3090169944f, cos2 = -0.8090169944f;
    constexpr float sin1 = 0.9510565163f, sin2 = 0.5877852523f;
    const Z a = z[1] + z[4], b = z[2] + z[3], c = z[1] - z[4], d = z[2] - z[3];
    const Z even1 = z[0] + a * cos1 + b * cos2, odd1 = (c * sin1 + d * sin2).over_i();
    const Z even2 = z[0] + a * cos2 + b * cos1, odd2 = (c * sin2 - d * sin1).over_i();
    z[0] = z[0] + a + b;
    z[1] = even1 + odd1, z[2] = even2 + odd2, z[3] = even2 - odd2, z[4] = even1 - odd1;
  }
}

// Swapping real and imaginary parts, before and after, turns a forward DFT into an inverse one.
template <int R, bool Inverse, class Z>
void radix_pass(const Plan& plan, Index span, Z* line, Index count) {
  const Index gap = span / R;
  const Index turn = 2 * plan.length / span;
  const std::complex<float>* twiddles = plan.twiddles.data();
  auto combine = [&](Z* first, auto twiddle) {
    Z z[R];
#pragma GCC unroll 5
    for (int k = 0; k < R; ++k) z[k] = Inverse ? twiddle(first[k * gap].swapped(), k) : first[k * gap];
    butterfly(z);
#pragma GCC unroll 5
    for (int k = 0; k < R; ++k) first[k * gap] = Inverse ? z[k].swapped() : twiddle(z[k], k);
  };
  for (Z* group = line; group < line + count; group += span) {
    combine(group, [](const Z& z, int) { return z; });
    for (Index at = 1; at < gap; ++at)
      combine(group + at, [&](const Z& z, int k) { return k ? z * twiddles[at * k * turn] : z; });
  }
}

// The inverse is not divided by the length.
template <bool Inverse, class Z>
void transform(const Plan& plan, Z* line) {
  // Passes over short spans run block by block, while the block is in the L1 cache.
  constexpr Index CACHED = 20000 / sizeof(Z);
  Index block = 1;
  for (const Plan::Pass& pass : plan.passes)
    if (pass.span <= CACHED) block = std::max(block, pass.span);
  const Index passes = plan.passes.size();
  for (const bool wide : {!Inverse, Inverse}) {
    const Index count = wide ? plan.length : block;
    for (Z* part = line; part < line + plan.length; part += count)
      for (Index at = 0; at < passes; ++at) {
        const auto [radix, span] = plan.passes[Inverse ? passes - 1 - at : at];
        if (wide != (span > block)) continue;
        if (radix == 2) radix_pass<2, Inverse>(plan, span, part, count);
        if (radix == 3) radix_pass<3, Inverse>(plan, span, part, count);
        if (radix == 4) radix_pass<4, Inverse>(plan, span, part, count);
        if (radix == 5) radix_pass<5, Inverse>(plan, span, part, count);
      }
  }
}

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
