// A CUDA driver for tests. It is compiled against NVIDIA's own header, so the product's guesses at
// names, signatures and attribute numbers are checked. A "cubin" is the path of a host library.
#include <cuda.h>
#include <dlfcn.h>
#include <link.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include <filesystem>
#include <string>

namespace {
std::string failing_call;
int contexts, allocations, skew, waited;
bool dry;
uint64_t dry_next;
}  // namespace

#define ENTER if (failing_call == __func__) return CUDA_ERROR_LAUNCH_FAILED
#define IN_CONTEXT ENTER; if (contexts < 1) return CUDA_ERROR_INVALID_CONTEXT

extern "C" {
void fail_at(const char* name) { failing_call = name; }
void skew_key(int by) { skew = by; }
int waits() { return waited; }
int leaks() { return contexts + allocations; }
// From now on no kernel runs: each launch must start where the last one ended, and all samples fail.
void run_dry(int on, uint64_t start) { dry = on, dry_next = start; }
uint64_t dry_end() { return dry_next; }

CUresult cuInit(unsigned) { ENTER; return CUDA_SUCCESS; }
CUresult cuGetErrorString(CUresult, const char** words) { return *words = "stand-in failure", CUDA_SUCCESS; }
CUresult cuDriverGetVersion(int* version) { ENTER; return *version = 13000, CUDA_SUCCESS; }
CUresult cuDeviceGetCount(int* count) { ENTER; return *count = 1, CUDA_SUCCESS; }
CUresult cuDeviceGet(CUdevice* device, int) { ENTER; return *device = 0, CUDA_SUCCESS; }
CUresult cuDeviceGetName(char* name, int size, CUdevice) { ENTER; return strncpy(name, "stand-in", size), CUDA_SUCCESS; }
CUresult cuDeviceGetAttribute(int* value, CUdevice_attribute which, CUdevice) {
  ENTER;
  if (which == CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR) *value = 8;
  else if (which == CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR) *value = 6;
  else if (which == CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT) *value = 3;
  else return CUDA_ERROR_INVALID_VALUE;
  return CUDA_SUCCESS;
}
CUresult cuDevicePrimaryCtxRetain(CUcontext* context, CUdevice) { ENTER; return *context = CUcontext(8), CUDA_SUCCESS; }
CUresult cuDevicePrimaryCtxRelease(CUdevice) { return CUDA_SUCCESS; }
CUresult cuCtxPushCurrent(CUcontext) { ENTER; return ++contexts, CUDA_SUCCESS; }
CUresult cuCtxPopCurrent(CUcontext*) { return contexts ? (--contexts, CUDA_SUCCESS) : CUDA_ERROR_INVALID_CONTEXT; }
CUresult cuCtxSynchronize() { IN_CONTEXT; return ++waited, CUDA_SUCCESS; }
CUresult cuModuleLoadData(CUmodule* module, const void* image) {
  IN_CONTEXT;
  static int loaded;  // each module has arrays of its own, so it is loaded from a copy
  const std::string copy = static_cast<const char*>(image) + ("." + std::to_string(loaded++));
  std::filesystem::copy_file(static_cast<const char*>(image), copy);
  *module = CUmodule(dlopen(copy.c_str(), RTLD_NOW));
  return *module ? (++allocations, CUDA_SUCCESS) : CUDA_ERROR_INVALID_IMAGE;
}
CUresult cuModuleUnload(CUmodule) { return --allocations, CUDA_SUCCESS; }
CUresult cuModuleGetFunction(CUfunction* function, CUmodule module, const char* name) {
  IN_CONTEXT;
  return (*function = CUfunction(dlsym(module, name))) ? CUDA_SUCCESS : CUDA_ERROR_NOT_FOUND;
}
CUresult cuModuleGetGlobal(CUdeviceptr* address, size_t* size, CUmodule module, const char* name) {
  IN_CONTEXT;
  Dl_info owner;
  ElfW(Sym)* symbol;
  void* const found = dlsym(module, name);
  if (!found || !dladdr1(found, &owner, (void**)&symbol, RTLD_DL_SYMENT)) return CUDA_ERROR_NOT_FOUND;
  return *address = CUdeviceptr(found), *size = symbol->st_size, CUDA_SUCCESS;
}
CUresult cuMemcpyHtoD(CUdeviceptr to, const void* from, size_t size) {
  IN_CONTEXT;
  return memcpy((void*)to, from, size), CUDA_SUCCESS;
}
CUresult cuMemAlloc(CUdeviceptr* address, size_t size) {
  IN_CONTEXT;
  return ++allocations, *address = CUdeviceptr(memset(malloc(size), 0xAB, size)), CUDA_SUCCESS;
}
CUresult cuMemFree(CUdeviceptr address) { return --allocations, free((void*)address), CUDA_SUCCESS; }
CUresult cuMemsetD8(CUdeviceptr address, unsigned char value, size_t size) {
  IN_CONTEXT;
  return memset((void*)address, value, size), CUDA_SUCCESS;
}
CUresult cuMemcpyDtoH(void* to, CUdeviceptr from, size_t size) {
  IN_CONTEXT;
  return memcpy(to, (void*)from, size), CUDA_SUCCESS;
}
CUresult cuLaunchKernel(CUfunction function, unsigned blocks, unsigned, unsigned, unsigned threads, unsigned,
                        unsigned, unsigned, CUstream, void** arguments, void**) {
  IN_CONTEXT;
  if (!blocks || threads > 1024) return CUDA_ERROR_INVALID_VALUE;
  const auto word = [&](int i) { return *static_cast<uint64_t*>(arguments[i]); };
  Dl_info owner;
  dladdr((void*)function, &owner);
  if (dry) {
    if (!strcmp(owner.dli_sname, "decide")) return CUDA_SUCCESS;
    if (word(2) != dry_next) return CUDA_ERROR_INVALID_VALUE;
    *reinterpret_cast<uint64_t*>(word(0)) += (dry_next = word(3)) - word(2);
    return CUDA_SUCCESS;
  }
  const auto set_thread = (void (*)(unsigned, unsigned, unsigned, unsigned))dlsym(dlopen(owner.dli_fname, RTLD_NOW), "set_thread");
  const auto kernel = (void (*)(uint64_t, uint64_t, uint64_t, uint64_t, int))function;
  for (unsigned block = blocks; block-- > 0;)  // backwards, as no order can be relied on
    for (unsigned thread = 0; thread < threads; ++thread) {
      set_thread(block, thread, blocks, threads);
      kernel(word(0), word(1) + skew, word(2), word(3), *static_cast<int*>(arguments[4]));
    }
  return CUDA_SUCCESS;
}
}
