// Runs a compiled graph over ranges of sample numbers on one GPU.
#pragma once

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
  Handle context = nullptr;

 private:
  int device_ = 0;
};

class Launcher {
 public:
  // `image` is device.cuh compiled with a graph; `screened` says whether it has a float32 form.
  Launcher(std::shared_ptr<Device> device, const std::string& image, bool screened);
  Launcher(const Launcher&) = delete;
  ~Launcher() { release(); }

  // As fastrare::count, on stream 0.
  Tally count(uint64_t key, uint64_t start, uint64_t stop, size_t keep);

 private:
  void release();
  Counters run(uint64_t key, uint64_t start, uint64_t stop);
  Counters launch(Handle kernel, uint64_t key, uint64_t start, uint64_t stop, int listed);
  std::vector<uint64_t> lowest(size_t offset, uint64_t size, size_t keep) const;

  std::shared_ptr<Device> device_;
  Handle module_ = nullptr, screen_ = nullptr, decide_ = nullptr;
  Address state_ = 0;
  uint64_t reach_ = kListed;  // samples a launch
  std::mutex busy_;
};

}  // namespace fastrare::cuda
