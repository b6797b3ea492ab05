//! Makes glibc's allocator reuse memory, and take fresh memory in huge pages.
//!
//! Samples and sketches are made on one thread and freed on another. By default each thread keeps a heap
//! of its own, and large blocks go back to the kernel, which then has to fault in and zero their
//! successors.

#![allow(unsafe_code)]

/// Threads keep small blocks to themselves, so this many seldom wait for one heap.
const THREADS_PER_HEAP: usize = 4;
/// The most that glibc accepts.
const LARGEST_HEAP_BLOCK: usize = 32 << 20;
/// The start of the heap that gets huge pages. It holds the whole analyze of a narrow table, a tenth of
/// whose time would go into page faults. Memory counts as used only once it is touched.
const HUGE_HEAP: usize = 96 << 20;
const HUGE_PAGE: usize = 2 << 20;
/// By default, glibc extends a heap by this much more than it needs.
const DEFAULT_TOP_PAD: usize = 128 << 10;

/// Call it before any thread starts.
pub(crate) fn tune() {
    // Whoever has tuned the allocator through the environment knows their machine better.
    if ["GLIBC_TUNABLES", "MALLOC_ARENA_MAX"].iter().any(|name| std::env::var_os(name).is_some()) {
        return;
    }
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    set(libc::M_ARENA_MAX, cores.div_ceil(THREADS_PER_HEAP));
    set(libc::M_MMAP_THRESHOLD, LARGEST_HEAP_BLOCK);
    set(libc::M_TRIM_THRESHOLD, HUGE_HEAP + LARGEST_HEAP_BLOCK);
    reserve_huge_pages();
}

fn set(parameter: libc::c_int, value: usize) {
    // SAFETY: `mallopt` takes no pointer, and ignores a value that is out of range.
    unsafe { libc::mallopt(parameter, value as libc::c_int) };
}

/// Extends the heap, and advises the kernel to back the new part with huge pages. Either may fail, which
/// costs only speed.
fn reserve_huge_pages() {
    // SAFETY: with an increment of 0, `sbrk` only tells where the heap ends.
    let heap_end = || unsafe { libc::sbrk(0) };
    let start = heap_end();
    set(libc::M_TOP_PAD, HUGE_HEAP);
    let mut block = Vec::<u8>::new();
    let _ = block.try_reserve_exact(HUGE_PAGE);
    drop(std::hint::black_box(block));
    set(libc::M_TOP_PAD, DEFAULT_TOP_PAD);
    // A command that needs little memory never reaches the first huge page.
    let start = start.map_addr(|address| address.saturating_add(HUGE_PAGE) & !(HUGE_PAGE - 1));
    let len = heap_end().addr().saturating_sub(start.addr());
    // SAFETY: this advice changes neither the contents of the memory nor who may access it.
    unsafe { libc::madvise(start, len, libc::MADV_HUGEPAGE) };
}
