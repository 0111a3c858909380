// A bootstrap particle filter for one model, which bootstrap.py writes into model.h.
//
//   bootstrap PARTICLES SEED < rows
//
// An input row is the number of flows, the length of a kick, the flows' lengths, the parameters,
// and for each measure whether it is present and its value. An output row is the mean, the
// covariance and the running log-likelihood. LANES particles move together: with one this is the
// usual filter, and with more the compiler vectorises the dynamics and the likelihood.
#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <numeric>
#include <vector>

#define INLINE static inline __attribute__((always_inline))
#include "model.h"

namespace {

// Lehmer's generator modulo 2¹²⁸, and Marsaglia and Tsang's ziggurat of 256 layers.
class Random {
 public:
  explicit Random(uint64_t seed) : state_(2 * seed + 1) {
    for (int i = 0; i < 32; ++i) next();
    const double area = kTail * bell(kTail) + std::sqrt(M_PI / 2) * std::erfc(kTail / M_SQRT2);
    width_[0] = area / bell(kTail);
    width_[1] = kTail;
    for (int i = 1; i < 255; ++i) width_[i + 1] = std::sqrt(-2 * std::log(bell(width_[i]) + area / width_[i]));
    for (int i = 0; i <= 256; ++i) height_[i] = bell(width_[i]);
  }

  double uniform() { return double((next() >> 11) | 1) * 0x1p-53; }

  __attribute__((always_inline)) double normal() {
    while (true) {
      const uint64_t word = next();
      const unsigned layer = word % 256;
      const double x = double(int64_t(word)) * 0x1p-63 * width_[layer];
      if (__builtin_expect(std::abs(x) < width_[layer + 1], 1)) return x;
      if (layer == 0) return std::copysign(tail(), x);
      if (height_[layer] + uniform() * (height_[layer + 1] - height_[layer]) < bell(x)) return x;
    }
  }

 private:
  static constexpr double kTail = 3.6541528853610088;
  static double bell(double x) { return std::exp(-x * x / 2); }
  uint64_t next() { return (state_ *= 0xda942042e4dd58b5) >> 64; }

  double tail() {
    while (true) {
      const double x = std::sqrt(kTail * kTail - 2 * std::log(uniform()));
      if (uniform() * x < kTail) return x;
    }
  }

  unsigned __int128 state_;
  double width_[257] = {}, height_[257];
};

struct Row {
  std::vector<double> flows;
  double kick;
  Parameters parameters;
  double present[MEASURES], values[MEASURES];
};

struct Block {
  double x[STATES][LANES];

  State get(int lane) const {
    State state;
    for (int i = 0; i < STATES; ++i) state[i] = x[i][lane];
    return state;
  }
  void set(int lane, const State& state) {
    for (int i = 0; i < STATES; ++i) x[i][lane] = state[i];
  }
};

bool read(Row& row) {
  int flows;
  if (std::scanf("%d %lf", &flows, &row.kick) != 2) return false;
  row.flows.resize(flows);
  const auto number = [](double& to) {
    if (std::scanf("%lf", &to) != 1) std::exit(1);
  };
  for (double& flow : row.flows) number(flow);
  for (double& parameter : row.parameters) number(parameter);
  for (int m = 0; m < MEASURES; ++m) number(row.present[m]), number(row.values[m]);
  return true;
}

INLINE State plus(const State& x, double scale, const State& y) {
  State sum;
  for (int i = 0; i < STATES; ++i) sum[i] = x[i] + scale * y[i];
  return sum;
}

INLINE void flow(Block& block, const Parameters& p, double h) {
  for (int lane = 0; lane < LANES; ++lane) {
    const State x = block.get(lane), k1 = drift(x, p), k2 = drift(plus(x, h / 2, k1), p),
                k3 = drift(plus(x, h / 2, k2), p), k4 = drift(plus(x, h, k3), p);
    block.set(lane, plus(x, h / 6, plus(plus(k1, 1, k4), 2, plus(k2, 1, k3))));
  }
}

INLINE void shake(Block& block, const Parameters& p, double h, double root, Random& random) {
  double normals[NOISES + 1][LANES];
  for (int k = 0; k < NOISES; ++k)
    for (double& z : normals[k]) z = random.normal();
  for (int lane = 0; lane < LANES; ++lane) {
    double w[NOISES + 1];
    for (int k = 0; k < NOISES; ++k) w[k] = root * normals[k][lane];
    block.set(lane, plus(block.get(lane), 1, kick(block.get(lane), p, w, h)));
  }
}

// Subtracts half the squared residual of each measure that is present.
template <int m = 0>
INLINE void weigh(const Block& block, const Row& row, double* __restrict logs) {
  if constexpr (m < MEASURES) {
    if (row.present[m])
      for (int lane = 0; lane < LANES; ++lane) {
        double residual = row.values[m] - sensor<m>(block.get(lane), row.parameters);
        if (PERIOD[m] > 0) residual -= PERIOD[m] * std::rint(residual * (1 / PERIOD[m]));
        logs[lane] -= residual * residual * (0.5 / (DEVIATION[m] * DEVIATION[m]));
      }
    weigh<m + 1>(block, row, logs);
  }
}

// Moves the particles, and leaves their log-weights.
void propagate(std::vector<Block>& blocks, const Parameters p, const Row& row, Random& random, double* logs) {
  const double root = std::sqrt(row.kick);
  for (Block& stored : blocks) {
    Block block = stored;
    for (size_t f = 0; f < row.flows.size(); ++f) {
      if (f > 0) shake(block, p, row.kick, root, random);
      flow(block, p, row.flows[f]);
    }
    std::fill_n(logs, LANES, 0.0);
    weigh(block, row, logs);
    stored = block;
    logs += LANES;
  }
}

void printMoments(const std::vector<Block>& blocks, const double* weights, double total) {
  double first[STATES][LANES] = {}, second[STATES][STATES][LANES] = {};
  const State origin = blocks[0].get(0);
  for (const Block& block : blocks) {
    for (int i = 0; i < STATES; ++i) {
      double term[LANES];
      for (int lane = 0; lane < LANES; ++lane) first[i][lane] += term[lane] = weights[lane] * (block.x[i][lane] - origin[i]);
      for (int j = 0; j <= i; ++j)
        for (int lane = 0; lane < LANES; ++lane) second[i][j][lane] += term[lane] * (block.x[j][lane] - origin[j]);
    }
    weights += LANES;
  }
  const auto mean = [total](const double* lanes) { return std::accumulate(lanes, lanes + LANES, 0.0) / total; };
  for (int i = 0; i < STATES; ++i) std::printf("%.10g ", origin[i] + mean(first[i]));
  for (int i = 0; i < STATES; ++i)
    for (int j = 0; j <= i; ++j) std::printf("%.10g ", mean(second[i][j]) - mean(first[i]) * mean(first[j]));
}

// Systematic resampling with no unpredictable branch: each particle marks its first copy.
void resample(const std::vector<Block>& from, const std::vector<double>& weights, double total, double offset,
              std::vector<unsigned>& marks, std::vector<Block>& to) {
  const unsigned n = weights.size();
  std::fill(marks.begin(), marks.end(), 0);
  const double scale = n / total;
  for (unsigned i = 0; i < n; offset += scale * weights[i++]) marks[std::min(unsigned(offset), n)] = i;
  for (unsigned i = 0, parent = 0; i < n; ++i) {
    parent = std::max(parent, marks[i]);
    to[i / LANES].set(i % LANES, from[parent / LANES].get(parent % LANES));
  }
}

}  // namespace

int main(int count, char** arguments) {
  if (count != 3) return 2;
  std::vector<Block> blocks((std::atol(arguments[1]) + LANES - 1) / LANES), spare(blocks.size());
  std::vector<double> weights(blocks.size() * LANES);
  std::vector<unsigned> marks(weights.size() + 1);
  Random random(std::atol(arguments[2]));
  for (Block& block : blocks)
    for (int i = 0; i < STATES; ++i)
      for (double& x : block.x[i]) x = PRIOR_MEAN[i] + PRIOR_SD[i] * random.normal();

  Parameters parameters = PARAMETERS;
  double logLikelihood = 0;
  for (Row row; read(row); parameters = row.parameters) {
    propagate(blocks, parameters, row, random, weights.data());
    double top = -1e300, total = 0;
    for (double log : weights) top = std::max(top, log);
    for (double& weight : weights) total += weight = std::exp(std::max(weight - top, -600.0));
    logLikelihood += top + std::log(total / weights.size());
    for (int m = 0; m < MEASURES; ++m) logLikelihood -= row.present[m] * std::log(std::sqrt(2 * M_PI) * DEVIATION[m]);
    printMoments(blocks, weights.data(), total);
    std::printf("%.10g\n", logLikelihood);
    resample(blocks, weights, total, random.uniform(), marks, spare);
    blocks.swap(spare);
  }
}
