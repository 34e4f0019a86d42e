#include "paving.h"

#include <atomic>
#include <thread>

#include "cut.h"

namespace fastrare::sieve {
namespace {

constexpr size_t kBatch = 64;       // boxes that a thread takes at a time
constexpr double kWidthWorth = 0.5;  // of the widest axis, beside the share of mass that a split decides

}  // namespace

// The work on single boxes, for one thread.
class Paving::Splitter {
 public:
  explicit Splitter(const Paving& paving)
      : paving_(paving), axes_(paving.axes()), encloser_(*paving.enclosure_), masses_(axes_),
        trial_(2 * size_t(axes_)) {}

  void split(const double* box, int axis, double* halves, Judgement* judgements) {
    for (int each = 0; each < axes_; ++each) masses_[each] = mass_between(box[2 * each], box[2 * each + 1]);
    if (axis == kByTrial) axis = best_by_trial(box);
    for (int side = 0; side < 2; ++side) {
      double* const half = halves + side * 2 * axes_;
      halve(box, axis, side, half);
      masses_[axis] = mass_between(half[2 * axis], half[2 * axis + 1]);
      judgements[side] = judge(half);
    }
  }

  Judgement judge_whole(const double* box) {
    for (int each = 0; each < axes_; ++each) masses_[each] = mass_between(box[2 * each], box[2 * each + 1]);
    return judge(box);
  }

 private:
  static bool can_split(const double* box, int axis) {
    return box[2 * axis] < centre_of(box, axis) && centre_of(box, axis) < box[2 * axis + 1];
  }

  void halve(const double* box, int axis, int side, double* half) const {
    std::copy_n(box, 2 * axes_, half);
    half[2 * axis + 1 - side] = centre_of(box, axis);
  }

  Verdict verdict_on(Interval y) const {
    const Interval failing = paving_.failing_;
    if (y.nan) return Verdict::kOpen;
    if (y.low > failing.high || y.high < failing.low) return Verdict::kSafe;
    return y.low >= failing.low && y.high <= failing.high ? Verdict::kSure : Verdict::kOpen;
  }

  double widest(const double* box) const {
    double most = 0;
    for (int axis = 0; axis < axes_; ++axis) most = std::max(most, half_width(box, axis));
    return most;
  }

  // The axis that decides most mass, or else the widest. One that only narrows the bounds most
  // would starve the others.
  int best_by_trial(const double* box) {
    int best = 0;
    double best_worth = -1;
    for (int axis = 0; axis < axes_; ++axis) {
      if (!can_split(box, axis)) continue;
      double worth = kWidthWorth * half_width(box, axis) / widest(box);
      for (int side = 0; side < 2 && axes_ > 1; ++side) {
        halve(box, axis, side, trial_.data());
        encloser_.evaluate(trial_.data());
        if (verdict_on(encloser_.output(0)) != Verdict::kOpen)
          worth += mass_between(trial_[2 * axis], trial_[2 * axis + 1]).low / masses_[axis].high;
      }
      if (worth > best_worth) best = axis, best_worth = worth;
    }
    return best;
  }

  // The axis that adds most to the doubt on a cut: by the output's curve, or by the density's.
  int best_for_cut(const double* box, const Plane& plane) const {
    int best = kByTrial;
    double best_worth = 0;
    for (int axis = 0; axis < axes_; ++axis) {
      const double half = half_width(box, axis), centre = centre_of(box, axis);
      const double share = 0.5 * rise_along(plane, box, axis) / plane.reach;
      const double by_density = share > kLeastShare ? half * half * (0.5 + centre * centre / 12) : share;
      const double by_output = plane.slope_errors[axis] * half / plane.reach;
      const double worth = (by_output + by_density) * std::sqrt(half / widest(box));
      if (worth > best_worth && can_split(box, axis)) best = axis, best_worth = worth;
    }
    return best;
  }

  // Bounds on the mass where the output is under `end`; the same hold for being at most `end`.
  Interval mass_below(double end, const Plane& plane, const double* box, Interval mass) const {
    if (std::isinf(end)) return end > 0 ? mass : Interval{0, 0};
    const double error = above(plane.error, kUlp) + kUnderflow;
    const Interval room = point(end) - point(plane.middle) + Interval{-error, error};
    if (room.low > plane.reach) return mass;
    if (room.high < -plane.reach) return {0, 0};
    const double over = mass_under(plane, -1, -room.high, box, axes_, masses_.data());
    return {mass_under(plane, 1, room.low, box, axes_, masses_.data()), (mass - point(over)).high};
  }

  Judgement judge(const double* box) {
    Interval mass{1, 1};
    for (const Interval along : masses_) mass = mass * along;
    encloser_.evaluate(box);
    const Interval plain = encloser_.output(0);
    Judgement found{verdict_on(plain), kTooSmall, 0, mass.high, 0.5 * (mass.low + mass.high)};
    const Plane* const plane = found.verdict == Verdict::kOpen ? encloser_.plane(box, 0) : nullptr;
    if (plane) found.verdict = verdict_on(narrowed(plain, plane));
    if (found.verdict == Verdict::kSure) found.low = mass.low;
    if (found.verdict != Verdict::kOpen) return found;
    for (int axis = 0; axis < axes_; ++axis)
      if (can_split(box, axis)) found.axis = kByTrial;
    if (paving_.measuring_ && plane && plane->error < plane->reach) {
      const Interval failing = paving_.failing_;
      const Interval part = mass_below(failing.high, *plane, box, mass) - mass_below(failing.low, *plane, box, mass);
      found.low = std::max(part.low, 0.0), found.high = std::min(part.high, mass.high);
      if (found.axis == kByTrial) found.axis = int16_t(best_for_cut(box, *plane));
    }
    return found;
  }

  const Paving& paving_;
  const int axes_;
  Encloser encloser_;
  std::vector<Interval> masses_;  // along each axis
  std::vector<double> trial_;
};

Paving::Paving(std::shared_ptr<const Enclosure> enclosure, Interval failing, double reach, bool measuring)
    : enclosure_(std::move(enclosure)), failing_(failing), measuring_(measuring) {
  std::vector<double> box;
  for (int axis = 0; axis < axes(); ++axis) box.insert(box.end(), {-reach, reach});
  keep(box.data(), Splitter(*this).judge_whole(box.data()));
}

void Paving::keep(const double* box, const Judgement& judgement) {
  const bool is_open = judgement.verdict == Verdict::kOpen;
  if (judgement.verdict == Verdict::kSure) sure_mass_ = sure_mass_ + Interval{judgement.low, judgement.high};
  if (judgement.verdict == Verdict::kSafe || (measuring_ && !is_open)) return;
  Boxes& boxes = is_open ? open_ : sure_;
  boxes.ends.insert(boxes.ends.end(), box, box + 2 * axes());
  boxes.masses.push_back(judgement.mass);
  if (is_open) judgements_.push_back(judgement);
}

// Those with at least the mean doubt, in order of place.
std::vector<size_t> Paving::heaviest(size_t most) const {
  const auto doubt = [&](size_t i) {
    return judgements_[i].axis == kTooSmall ? 0 : judgements_[i].high - judgements_[i].low;
  };
  double total = 0;
  for (size_t i = 0; i < judgements_.size(); ++i) total += doubt(i);
  std::vector<size_t> chosen;
  for (size_t i = 0; i < judgements_.size(); ++i)
    if (doubt(i) > 0.999 * total / double(judgements_.size())) chosen.push_back(i);
  if (chosen.size() > most) {
    const auto heavier = [&](size_t i, size_t j) { return doubt(i) != doubt(j) ? doubt(i) > doubt(j) : i < j; };
    std::nth_element(chosen.begin(), chosen.begin() + ptrdiff_t(most), chosen.end(), heavier);
    chosen.resize(most);
    std::sort(chosen.begin(), chosen.end());
  }
  return chosen;
}

size_t Paving::refine(size_t splits, int threads) {
  const size_t width = 2 * size_t(axes());
  size_t made = 0;
  while (made < splits) {
    const std::vector<size_t> chosen = heaviest(splits - made);
    if (chosen.empty()) break;
    std::vector<double> halves(2 * width * chosen.size());
    std::vector<Judgement> judgements(2 * chosen.size());
    std::atomic<size_t> next{0};
    const auto work = [&] {
      Splitter splitter(*this);
      for (size_t first; (first = next.fetch_add(kBatch)) < chosen.size();)
        for (size_t n = first; n < std::min(first + kBatch, chosen.size()); ++n)
          splitter.split(&open_.ends[chosen[n] * width], judgements_[chosen[n]].axis, &halves[2 * n * width],
                         &judgements[2 * n]);
    };
    std::vector<std::thread> helpers;
    for (size_t n = 1; n < std::min(size_t(threads), chosen.size() / kBatch); ++n) helpers.emplace_back(work);
    work();
    for (std::thread& helper : helpers) helper.join();

    for (auto place = chosen.rbegin(); place != chosen.rend(); ++place) {  // the last box fills each gap
      std::copy(open_.ends.end() - ptrdiff_t(width), open_.ends.end(), &open_.ends[*place * width]);
      open_.masses[*place] = open_.masses.back(), judgements_[*place] = judgements_.back();
      open_.ends.resize(open_.ends.size() - width), open_.masses.pop_back(), judgements_.pop_back();
    }
    for (size_t n = 0; n < judgements.size(); ++n) keep(&halves[n * width], judgements[n]);
    made += chosen.size();
  }
  return made;
}

Interval Paving::bounds() const {
  Interval total = sure_mass_;
  for (const Judgement& each : judgements_) total = total + Interval{each.low, each.high};
  return total;
}

}  // namespace fastrare::sieve
