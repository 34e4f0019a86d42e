#include "launcher.h"

#include <algorithm>
#include <cstddef>

namespace fastrare::cuda {
namespace {

constexpr int kProcessorCount = 16, kCapabilityMajor = 75, kCapabilityMinor = 76;  // CUdevice_attribute
constexpr uint64_t kBlocksPerProcessor = 32;
constexpr size_t kCloseKept = 32;

// Makes the device's context current, and leaves the thread's own as it was.
class Current {
 public:
  explicit Current(const Device& device) : driver_(device.driver) { driver_.push_context(device.context); }
  ~Current() {
    Handle popped;
    driver_.pop_context.quietly(&popped);
  }

 private:
  const Driver& driver_;
};

}  // namespace

Device::Device(const std::string& library, int ordinal) : driver(library) {
  int count = 0, major = 0, minor = 0;
  driver.init(0);
  driver.version(&version);
  driver.device_count(&count);
  if (ordinal >= count)
    throw Error("there is no GPU number " + std::to_string(ordinal) + ": the driver sees " + std::to_string(count));
  driver.device(&device_, ordinal);
  char text[256] = {};
  driver.device_name(text, sizeof text - 1, device_);
  name = text;
  driver.attribute(&major, kCapabilityMajor, device_);
  driver.attribute(&minor, kCapabilityMinor, device_);
  driver.attribute(&processors, kProcessorCount, device_);
  architecture = 10 * major + minor;
  driver.retain_context(&context, device_);
}

Launcher::Launcher(std::shared_ptr<Device> device, const std::string& image,
                   const std::map<std::string, std::string>& data, const std::string& first_kernel)
    : device_(std::move(device)) {
  const Driver& driver = device_->driver;
  const Current current(*device_);
  try {
    driver.load_module(&module_, image.c_str());
    for (const auto& [name, bytes] : data) {
      Address array = 0;
      size_t size = 0;
      driver.global(&array, &size, module_, name.c_str());
      if (size < bytes.size()) throw Error("the kernel's array " + name + " is too short");
      driver.write(array, bytes.data(), bytes.size());
    }
    if (first_kernel == "screen") driver.function(&screen_, module_, "screen");
    if (first_kernel == "judge") driver.function(&judge_, module_, "judge");
    else driver.function(&decide_, module_, "decide");
    driver.allocate(&state_, sizeof(State));
  } catch (const Error&) {
    release();
    throw;
  }
}

void Launcher::release() {
  const Driver& driver = device_->driver;
  Handle popped;
  driver.push_context.quietly(device_->context);
  if (state_) driver.free.quietly(state_);
  if (module_) driver.unload_module.quietly(module_);
  driver.pop_context.quietly(&popped);
}

void Launcher::start_kernel(Handle kernel, Address to, uint64_t key, uint64_t start, uint64_t stop, int listed) {
  const Driver& driver = device_->driver;
  const uint64_t most = kBlocksPerProcessor * uint64_t(device_->processors);
  const unsigned blocks = unsigned(std::min(most, (stop - start) / kBlockThreads + 1));
  void* arguments[] = {&to, &key, &start, &stop, &listed};  // only `decide` reads the last
  driver.launch(kernel, blocks, 1, 1, kBlockThreads, 1, 1, 0, nullptr, arguments, nullptr);
  driver.synchronize();
}

void Launcher::judge(const double* points, size_t n, size_t dim, double* verdicts) {
  const size_t most = sizeof(State) / sizeof(double) / (dim + 1);
  if (!judge_ || !most) throw Error("this kernel cannot take these points");
  const std::lock_guard lock(busy_);
  const Current current(*device_);
  const Address rows = state_ + most * sizeof(double);
  for (size_t first = 0; first < n; first += most) {
    const size_t count = std::min(most, n - first);
    device_->driver.write(rows, points + first * dim, count * dim * sizeof(double));
    start_kernel(judge_, state_, rows, 0, count, 0);
    device_->driver.read(verdicts + first, state_, count * sizeof(double));
  }
}

Counters Launcher::launch(Handle kernel, uint64_t key, uint64_t start, uint64_t stop, int listed) {
  start_kernel(kernel, state_, key, start, stop, listed);
  Counters counters;
  device_->driver.read(&counters, state_, sizeof counters);
  return counters;
}

Counters Launcher::run(uint64_t key, uint64_t start, uint64_t stop) {
  if (screen_) {
    device_->driver.fill(state_, 0, sizeof(Counters));
    const Counters counters = launch(screen_, key, start, stop, 0);
    if (!counters.doubts) return counters;
    if (counters.doubts <= kListed) return launch(decide_, key, 0, counters.doubts, 1);
  }
  device_->driver.fill(state_, 0, sizeof(Counters));
  return launch(decide_, key, start, stop, 0);
}

std::vector<uint64_t> Launcher::lowest(size_t offset, uint64_t size, size_t keep) const {
  std::vector<uint64_t> samples(keep ? size : 0);
  if (!samples.empty()) device_->driver.read(samples.data(), state_ + offset, size * sizeof(uint64_t));
  std::sort(samples.begin(), samples.end());
  samples.resize(std::min(samples.size(), keep));
  return samples;
}

Tally Launcher::count(uint64_t key, uint64_t start, uint64_t stop, size_t keep) {
  const std::lock_guard lock(busy_);
  const Current current(*device_);
  Tally tally;
  while (start < stop && !tally.first_nan) {
    const size_t wanted = keep - tally.failing.size();
    // Short enough, at the rates seen so far, for the lists to hold all that they must.
    uint64_t end = start + std::min(stop - start, reach_);
    Counters counters = run(key, start, end);
    const auto listed = [&] { return std::max(wanted ? counters.hits : 0, counters.ties); };
    while (listed() > kListed) {
      end = start + std::max(kListed, uint64_t(double(end - start) * kListed / 2 / double(listed())));
      counters = run(key, start, end = std::min(end, stop));
    }
    const uint64_t unsettled = std::max(counters.doubts, counters.ties);
    if (unsettled) reach_ = uint64_t(double(end - start) * kListed / 2 / double(unsettled + 100)) + kListed;
    else if (end - start == reach_) reach_ = std::min(2 * reach_, uint64_t(1) << 40);
    for (const uint64_t sample : lowest(offsetof(State, failing), counters.hits, wanted))
      tally.failing.push_back(sample);
    for (const uint64_t sample : lowest(offsetof(State, tied), counters.ties, counters.ties))
      tally.tied.push_back(sample);
    if (tally.close.empty())
      tally.close = lowest(offsetof(State, doubtful), std::min<uint64_t>(counters.doubts, kCloseKept), kCloseKept);
    if (counters.not_first_nan) tally.first_nan = ~counters.not_first_nan;
    tally.hits += counters.hits, tally.rechecked += counters.doubts;
    start = end;
  }
  return tally;
}

}  // namespace fastrare::cuda
