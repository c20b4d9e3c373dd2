"""Linear programming: HiGHS, and kernels for many small programs and for one tall one."""
