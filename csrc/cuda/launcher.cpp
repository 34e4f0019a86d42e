#include "launcher.h"

#include <algorithm>
#include <cstddef>
#include <numeric>
#include <utility>

namespace fastrare::cuda {
namespace {

constexpr int kProcessorCount = 16, kCapabilityMajor = 75, kCapabilityMinor = 76;  // CUdevice_attribute
constexpr uint64_t kBlocksPerProcessor = 32;
constexpr size_t kCloseKept = 32, kSiftedValues = 1 << 24;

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
                   const std::map<std::string, std::string>& data, const std::vector<std::string>& kernels)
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
    for (const std::string& name : kernels) driver.function(&kernels_[name], module_, name.c_str());
  } catch (const Error&) {
    release();
    throw;
  }
}

void Launcher::release() {
  const Driver& driver = device_->driver;
  Handle popped;
  driver.push_context.quietly(device_->context);
  if (memory_) driver.free.quietly(memory_);
  if (module_) driver.unload_module.quietly(module_);
  driver.pop_context.quietly(&popped);
}

Address Launcher::reserved(size_t bytes) {
  if (bytes > bytes_) {
    if (memory_) device_->driver.free(std::exchange(memory_, 0));
    bytes_ = 0;
    device_->driver.allocate(&memory_, bytes);
    bytes_ = bytes;
  }
  return memory_;
}

void Launcher::queue(const char* kernel, Address to, uint64_t key, uint64_t start, uint64_t stop, int chunk,
                     Handle stream) {
  const auto found = kernels_.find(kernel);
  if (found == kernels_.end()) throw Error(std::string("this module has no kernel ") + kernel);
  const uint64_t most = kBlocksPerProcessor * uint64_t(device_->processors);
  const unsigned blocks = unsigned(std::min(most, (stop - start) / kBlockThreads + 1));
  void* arguments[] = {&to, &key, &start, &stop, &chunk};  // a kernel reads as many as it has
  device_->driver.launch(found->second, blocks, 1, 1, kBlockThreads, 1, 1, 0, stream, arguments, nullptr);
}

void Launcher::evaluate(Address points, Address outputs, size_t n, Handle stream) {
  const Current current(*device_);
  queue("evaluate", outputs, points, 0, n, 0, stream);
}

void Launcher::sift(uint64_t key, const Axes& axes, const double* coordinates, size_t n, double* verdicts) {
  const std::lock_guard lock(busy_);
  const Current current(*device_);
  const Driver& driver = device_->driver;
  const size_t pairs = (axes.size + 1) / 2, count = axes.starts.size() - 1, terms = axes.factors.size();
  const size_t values = 2 * pairs + count + 1, most = std::min(n, kSiftedValues / values + 1);
  Address next = reserved(sizeof(Sifting) + 8 * (count + 1 + 2 * terms + most * values)) + sizeof(Sifting);
  const auto placed = [&](const auto* from, size_t size) {
    if (from && size) driver.write(next, from, 8 * size);
    return reinterpret_cast<decltype(from)>(std::exchange(next, next + 8 * size));
  };
  const auto blank = [&](size_t size) { return reinterpret_cast<double*>(std::exchange(next, next + 8 * size)); };
  const Sifting sifting{pairs, count, placed(axes.starts.data(), count + 1), placed(axes.columns.data(), terms),
                        placed(axes.factors.data(), terms), blank(most * count), blank(most * 2 * pairs), blank(most)};
  driver.write(memory_, &sifting, sizeof sifting);
  for (size_t first = 0; first < n; first += most) {
    const size_t size = std::min(most, n - first);
    if (count) driver.write(Address(sifting.coordinates), coordinates + first * count, 8 * size * count);
    queue("sift", memory_, key, first, first + size, 0);
    driver.synchronize();
    driver.read(verdicts + first, Address(sifting.verdicts), 8 * size);
  }
}

// Queues chunks up to `stop`, or as far as they go, which it writes there. It waits once.
Counters Launcher::run(uint64_t key, uint64_t start, uint64_t& stop) {
  const Driver& driver = device_->driver;
  driver.fill(reserved(sizeof(State)), 0, sizeof(Counters));
  if (kernels_.count("screen")) {
    for (int chunk = 0; chunk < kChunks && start < stop; ++chunk) {
      const uint64_t size = std::min({stop - start, chunk_, kSpan - start % kSpan});
      queue("screen", memory_, key, start, start + size, chunk);
      queue("decide", memory_, key, 0, std::min(size, kDoubtful), chunk);
      start += size;
    }
    stop = start;
  } else {
    queue("decide", memory_, key, start, stop, -1);
  }
  driver.synchronize();
  Counters counters;
  driver.read(&counters, memory_, sizeof counters);
  return counters;
}

std::vector<uint64_t> Launcher::lowest(size_t offset, uint64_t size, size_t keep) const {
  std::vector<uint64_t> samples(keep ? size : 0);
  if (!samples.empty()) device_->driver.read(samples.data(), memory_ + offset, size * sizeof(uint64_t));
  std::sort(samples.begin(), samples.end());
  samples.resize(std::min(samples.size(), keep));
  return samples;
}

Tally Launcher::count(uint64_t key, uint64_t start, uint64_t stop, size_t keep) {
  const std::lock_guard lock(busy_);
  const Current current(*device_);
  // The samples that would half fill a list, where `size` have given `listed`; and never too few to fill it.
  const auto fitting = [](uint64_t size, uint64_t listed, uint64_t room) {
    return std::max(room, uint64_t(std::min(double(size) * double(room) / 2 / double(listed + 100), 0x1p50)));
  };
  Tally tally;
  uint64_t most = reach_;
  while (start < stop && !tally.first_nan) {
    const size_t wanted = keep - tally.failing.size();
    uint64_t end = start + std::min(stop - start, most);
    const Counters counters = run(key, start, end);
    const uint64_t doubts = *std::max_element(counters.doubts, counters.doubts + kChunks);
    const uint64_t listed = std::max(wanted ? counters.hits : 0, counters.ties);
    chunk_ = std::min(fitting(std::min(chunk_, end - start), doubts, kDoubtful), kSpan);
    most = reach_ = fitting(end - start, counters.ties, kListed);
    if (listed > kListed) most = fitting(end - start, listed, kListed);
    if (listed > kListed || doubts > kDoubtful) continue;  // again, in shorter steps
    for (const uint64_t sample : lowest(offsetof(State, failing), counters.hits, wanted))
      tally.failing.push_back(sample);
    for (const uint64_t sample : lowest(offsetof(State, tied), counters.ties, counters.ties))
      tally.tied.push_back(sample);
    if (tally.close.empty())
      tally.close = lowest(offsetof(State, doubtful), std::min<uint64_t>(doubts, kCloseKept), kCloseKept);
    if (counters.not_first_nan) tally.first_nan = ~counters.not_first_nan;
    tally.hits += counters.hits;
    tally.rechecked += std::accumulate(counters.doubts, counters.doubts + kChunks, uint64_t(0));
    start = end;
  }
  return tally;
}

}  // namespace fastrare::cuda
