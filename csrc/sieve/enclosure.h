// Bounds on a graph's values, and on its slopes, over a box of inputs.
#pragma once

#include <vector>

#include "../shared/ops.h"
#include "functions.h"
#include "pieces.h"

namespace fastrare::sieve {

struct Term {
  Interval factor;
  int32_t operand;
};

// Operands are earlier steps, but that of INPUT is an axis. DOT is `constant` plus its terms.
struct Step {
  Op op;
  int32_t arg[3] = {0, 0, 0};
  Interval constant{0, 0};
  int32_t table = 0;  // where that of a TABLE starts
  std::vector<Term> terms;
};

struct Enclosure {
  std::vector<Step> steps;
  std::vector<int32_t> outputs;
  std::vector<double> tables;
  int axes = 0;
};

// Over a box, an output lies within `error` of `middle` + slopes · (z − the box's centre).
struct Plane {
  double middle, error;
  std::vector<double> slopes, slope_errors;
  double reach;  // of the second part, either way
};

// Memory for one thread. A box has the low and the high end of each axis in turn.
class Encloser {
 public:
  explicit Encloser(const Enclosure& enclosure);

  void evaluate(const double* box);
  Interval output(size_t i) const { return values_[enclosure_.outputs[i]]; }
  // Of the box just evaluated. Null where the output may jump or be NaN.
  const Plane* plane(const double* box, size_t output);

 private:
  struct Slope {
    double middle, radius;
  };
  Interval value(const Step& step, const double* box) const;
  Table table_of(const Step& step) const { return {enclosure_.tables.data() + step.table}; }
  void differentiate(size_t id);
  void add_slopes(Slope* to, Interval factor, int32_t operand) const;

  const Enclosure& enclosure_;
  std::vector<Interval> values_;
  std::vector<Slope> slopes_;  // by step and axis
  std::vector<double> centre_;
  Plane plane_;
};

inline double centre_of(const double* box, int axis) { return 0.5 * (box[2 * axis] + box[2 * axis + 1]); }

// The most that a point of the box lies from its centre, which is rounded.
inline double half_width(const double* box, int axis) {
  const double centre = centre_of(box, axis);
  return -std::min(sum_below(box[2 * axis], -centre), sum_below(centre, -box[2 * axis + 1]));
}

// The plane's own range, which is narrower than the plain one in a small box.
inline Interval narrowed(Interval plain, const Plane* plane) {
  if (!plane) return plain;
  const double reach = above(plane->reach + plane->error, 2 * kUlp);
  const Interval own = point(plane->middle) + Interval{-reach, reach};
  return {std::max(plain.low, own.low), std::min(plain.high, own.high), plain.nan};
}

}  // namespace fastrare::sieve
