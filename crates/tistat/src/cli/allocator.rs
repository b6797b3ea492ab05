//! Makes glibc's allocator reuse memory, instead of asking the kernel for fresh pages.
//!
//! Samples and sketches are made on one thread and freed on another. By default each thread keeps a heap
//! of its own, and large blocks go back to the kernel, which then has to fault in and zero their
//! successors. `docs/measurements.md` has the figures, and those of other allocators.

/// Call it before any thread starts.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[allow(unsafe_code)]
pub(super) fn tune() {
    /// Threads allocate per batch and not per value, so this many seldom wait for one heap.
    const THREADS_PER_HEAP: usize = 4;
    /// The most that glibc accepts.
    const LARGEST_HEAP_BLOCK: libc::c_int = 32 << 20;

    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let settings = [
        (libc::M_ARENA_MAX, cores.div_ceil(THREADS_PER_HEAP) as libc::c_int),
        (libc::M_MMAP_THRESHOLD, LARGEST_HEAP_BLOCK),
        (libc::M_TRIM_THRESHOLD, 2 * LARGEST_HEAP_BLOCK),
    ];
    for (parameter, value) in settings {
        // SAFETY: `mallopt` takes no pointer, and ignores a value that is out of range.
        unsafe { libc::mallopt(parameter, value) };
    }
}

/// Other allocators are left as they are.
#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
pub(super) fn tune() {}
