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

// Orthonormal axes among `size` inputs, as the rows of a sparse matrix.
struct Axes {
  size_t size;
  std::vector<uint64_t> starts, columns;
  std::vector<double> factors;
};

class Launcher {
 public:
  // `image` is device.cuh compiled with a graph, and `data` the bytes of its arrays.
  // `kernels` names those that it has.
  Launcher(std::shared_ptr<Device> device, const std::string& image, const std::map<std::string, std::string>& data,
           const std::vector<std::string>& kernels);
  Launcher(const Launcher&) = delete;
  ~Launcher() { release(); }

  // As fastrare::count, on stream 0.
  Tally count(uint64_t key, uint64_t start, uint64_t stop, size_t keep);
  // The verdicts of the first `n` samples, each moved to a row of `coordinates` on the axes.
  void sift(uint64_t key, const Axes& axes, const double* coordinates, size_t n, double* verdicts);
  // Queues the outputs at `n` points that are on the device. It does not wait, so a graph can capture it.
  void evaluate(Address points, Address outputs, size_t n, Handle stream);

 private:
  void release();
  Address reserved(size_t bytes);
  void queue(const char* kernel, Address to, uint64_t key, uint64_t start, uint64_t stop, int chunk,
             Handle stream = nullptr);
  Counters run(uint64_t key, uint64_t start, uint64_t& stop);
  std::vector<uint64_t> lowest(size_t offset, uint64_t size, size_t keep) const;

  std::shared_ptr<Device> device_;
  Handle module_ = nullptr;
  std::map<std::string, Handle> kernels_;
  Address memory_ = 0;  // a State or a Sifting
  size_t bytes_ = 0;
  uint64_t chunk_ = kDoubtful;           // samples, whose close calls one list should hold
  uint64_t reach_ = kChunks * kDoubtful;  // samples between two waits, whose ties one list should hold
  std::mutex busy_;
};

}  // namespace fastrare::cuda
