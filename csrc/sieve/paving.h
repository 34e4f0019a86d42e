// Covers the places where an output may lie between two ends with boxes of standard normal space.
#pragma once

#include <cstdint>
#include <memory>

#include "enclosure.h"

namespace fastrare::sieve {

struct Boxes {
  std::vector<double> ends;    // the low and the high end of each axis, box after box
  std::vector<double> masses;  // to about 1e-8, for drawing from them
};

// It splits the boxes that leave most mass in doubt. The result does not depend on the threads.
class Paving {
 public:
  // A point fails if the first output is in `failing`. With `measuring`, only the bounds are
  // wanted: a box that the limit cuts counts in part, and those sure to fail are not kept.
  Paving(std::shared_ptr<const Enclosure> enclosure, Interval failing, double reach, bool measuring);

  // Gives how many splits it made, which is fewer only if no box is left to split.
  size_t refine(size_t splits, int threads);

  // Proved bounds on the failing mass within the reach. A point that may be NaN may fail.
  Interval bounds() const;

  int axes() const { return enclosure_->axes; }
  size_t size() const { return open_.masses.size() + sure_.masses.size(); }
  const Boxes& open() const { return open_; }
  const Boxes& sure() const { return sure_; }

 private:
  enum class Verdict : int8_t { kSafe, kOpen, kSure };
  static constexpr int16_t kByTrial = -1, kTooSmall = -2;
  struct Judgement {
    Verdict verdict;
    int16_t axis;  // to split next
    double low, high, mass;
  };
  class Splitter;

  void keep(const double* box, const Judgement& judgement);
  std::vector<size_t> heaviest(size_t most) const;

  std::shared_ptr<const Enclosure> enclosure_;
  Interval failing_;
  bool measuring_;
  Boxes open_, sure_;
  std::vector<Judgement> judgements_;  // of the open boxes
  Interval sure_mass_{0, 0};
};

}  // namespace fastrare::sieve
