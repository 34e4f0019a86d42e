// The CUDA driver, loaded at run time so that one build serves machines with and without it.
#pragma once

#include <dlfcn.h>
#include <stdint.h>

#include <stdexcept>
#include <string>

namespace fastrare::cuda {

struct Error : std::runtime_error {
  using std::runtime_error::runtime_error;
};

using Handle = void*;
using Address = unsigned long long;

class Library {
 public:
  explicit Library(const std::string& name) : handle_(dlopen(name.c_str(), RTLD_NOW)) {
    if (!handle_) throw Error("the NVIDIA driver could not be loaded (" + std::string(dlerror()) + ")");
  }

  void* find(const char* name) const {
    void* const found = dlsym(handle_, name);
    if (!found) throw Error(std::string("the NVIDIA driver is too old: it lacks ") + name);
    return found;
  }

  void check(const char* name, int code) const {
    if (!code) return;
    const char* words = nullptr;
    reinterpret_cast<int (*)(int, const char**)>(find("cuGetErrorString"))(code, &words);
    throw Error(name + (" failed with error " + std::to_string(code)) + ": " + (words ? words : "unknown"));
  }

 private:
  void* handle_;  // never closed: the driver does not survive that
};

template <class... Arguments> class Call {
 public:
  Call(const Library& library, const char* name)
      : library_(library), name_(name), function_(reinterpret_cast<int (*)(Arguments...)>(library.find(name))) {}

  void operator()(Arguments... arguments) const { library_.check(name_, function_(arguments...)); }
  // For destructors, which have nobody to tell.
  void quietly(Arguments... arguments) const { function_(arguments...); }

 private:
  Library library_;
  const char* name_;
  int (*function_)(Arguments...);
};

struct Driver {
  explicit Driver(const std::string& name) : library(name) {}

  Library library;
  Call<unsigned> init{library, "cuInit"};
  Call<int*> version{library, "cuDriverGetVersion"};
  Call<int*> device_count{library, "cuDeviceGetCount"};
  Call<int*, int> device{library, "cuDeviceGet"};
  Call<char*, int, int> device_name{library, "cuDeviceGetName"};
  Call<int*, int, int> attribute{library, "cuDeviceGetAttribute"};
  Call<Handle*, int> retain_context{library, "cuDevicePrimaryCtxRetain"};
  Call<int> release_context{library, "cuDevicePrimaryCtxRelease_v2"};
  Call<Handle> push_context{library, "cuCtxPushCurrent_v2"};
  Call<Handle*> pop_context{library, "cuCtxPopCurrent_v2"};
  Call<> synchronize{library, "cuCtxSynchronize"};
  Call<Handle*, const void*> load_module{library, "cuModuleLoadData"};
  Call<Handle> unload_module{library, "cuModuleUnload"};
  Call<Handle*, Handle, const char*> function{library, "cuModuleGetFunction"};
  Call<Address*, size_t*, Handle, const char*> global{library, "cuModuleGetGlobal_v2"};
  Call<Address, const void*, size_t> write{library, "cuMemcpyHtoD_v2"};
  Call<Address*, size_t> allocate{library, "cuMemAlloc_v2"};
  Call<Address> free{library, "cuMemFree_v2"};
  Call<Address, unsigned char, size_t> fill{library, "cuMemsetD8_v2"};
  Call<void*, Address, size_t> read{library, "cuMemcpyDtoH_v2"};
  Call<Handle, unsigned, unsigned, unsigned, unsigned, unsigned, unsigned, unsigned, Handle, void**, void**>
      launch{library, "cuLaunchKernel"};
};

}  // namespace fastrare::cuda
