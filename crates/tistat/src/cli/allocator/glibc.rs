//! Makes glibc's allocator reuse memory, instead of asking the kernel for fresh pages.
//!
//! Samples and sketches are made on one thread and freed on another. By default each thread keeps a heap
//! of its own, and large blocks go back to the kernel, which then has to fault in and zero their
//! successors.

/// Threads keep small blocks to themselves, so this many seldom wait for one heap.
const THREADS_PER_HEAP: usize = 4;
/// The most that glibc accepts.
const LARGEST_HEAP_BLOCK: libc::c_int = 32 << 20;

/// Call it before any thread starts.
#[allow(unsafe_code)]
pub(crate) fn tune() {
    // Whoever has tuned the allocator through the environment knows their machine better.
    if ["GLIBC_TUNABLES", "MALLOC_ARENA_MAX"].iter().any(|name| std::env::var_os(name).is_some()) {
        return;
    }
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
