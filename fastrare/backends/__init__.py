"""Where graphs run: the CPU engine, CUDA, the float32 screen and the generator."""
