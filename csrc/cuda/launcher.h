// Runs a compiled graph over ranges of sample numbers on one GPU.
#pragma once

#include <map>
#include <memory>
#include <mutex>

#include "../cpu/sampling.h"
#include "driver.h"
#include "state.h"

namespace fastrare::cuda {

class Device {
 public:
  Device(const std::string& library, int ordinal);
  Device(const Device&) = delete;
  ~Device() { driver.release_context.quietly(device_); }

  const Driver driver;
  std::string name;
  int architecture = 0, processors = 0;
  int version = 0;  // of CUDA that the driver supports, as 1000 major + 10 minor
  Handle context = nullptr;

 private:
  int device_ = 0;
};

class Launcher {
 public:
  // `image` is device.cuh compiled with a graph, and `data` the bytes of its arrays.
  // `first_kernel` is "screen" if it has a float32 form, "decide" if not, and "judge" for given points.
  Launcher(std::shared_ptr<Device> device, const std::string& image, const std::map<std::string, std::string>& data,
           const std::string& first_kernel);
  Launcher(const Launcher&) = delete;
  ~Launcher() { release(); }

  // As fastrare::count, on stream 0.
  Tally count(uint64_t key, uint64_t start, uint64_t stop, size_t keep);
  // The graph's verdicts at `n` rows of `dim` inputs.
  void judge(const double* points, size_t n, size_t dim, double* verdicts);

 private:
  void release();
  void start_kernel(Handle kernel, Address to, uint64_t key, uint64_t start, uint64_t stop, int listed);
  Counters run(uint64_t key, uint64_t start, uint64_t stop);
  Counters launch(Handle kernel, uint64_t key, uint64_t start, uint64_t stop, int listed);
  std::vector<uint64_t> lowest(size_t offset, uint64_t size, size_t keep) const;

  std::shared_ptr<Device> device_;
  Handle module_ = nullptr, screen_ = nullptr, decide_ = nullptr, judge_ = nullptr;
  Address state_ = 0;  // a State or, for `judge`, verdicts and then points
  uint64_t reach_ = kListed;  // samples a launch
  std::mutex busy_;
};

}  // namespace fastrare::cuda
