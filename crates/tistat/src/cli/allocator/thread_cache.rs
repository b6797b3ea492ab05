//! Keeps a thread's freed blocks for its next allocations, so that it seldom locks the shared heap.
//!
//! glibc does that only for seven blocks of each size up to 1 KiB, and puts a thread to sleep as soon as
//! it finds the heap locked. Small partitions need thousands of larger blocks each.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::ptr::null_mut;

/// Larger blocks are so few that the lock does not matter.
const LARGEST_BLOCK: usize = 128 << 10;
/// A thread that would keep more frees all that it has. That also clears out sizes which it never reuses.
const KEPT_BYTES: usize = 1 << 20;
/// What `malloc` guarantees on 64-bit systems. It is also the least size, and holds a pointer.
const ALIGN: usize = 16;
/// There are 2^3 sizes between two powers of two, so a block is at most an eighth too large.
const CLASS_BITS: u32 = 3;
const CLASSES: usize = SizeClass::of(LARGEST_BLOCK).index + 1;

/// The system's allocator, behind a cache for each thread.
#[derive(Debug)]
pub struct ThreadCached;

/// Blocks of one class can stand in for each other.
#[derive(Clone, Copy, PartialEq)]
struct SizeClass {
    index: usize,
    size: usize,
}

impl SizeClass {
    #[inline]
    const fn of(size: usize) -> Self {
        let last_unit = size.saturating_sub(1) / ALIGN;
        let shift = (last_unit | 1 << CLASS_BITS).ilog2() - CLASS_BITS;
        let steps = last_unit >> shift;
        Self { index: ((shift as usize) << CLASS_BITS) + steps, size: ((steps + 1) << shift) * ALIGN }
    }

    /// `None` for the blocks that are not cached.
    #[inline]
    fn holding(size: usize, align: usize) -> Option<Self> {
        (size <= LARGEST_BLOCK && align <= ALIGN).then(|| Self::of(size))
    }

    #[inline]
    fn layout(self) -> Layout {
        // SAFETY: the alignment is a power of two, and the size is at most `LARGEST_BLOCK`.
        unsafe { Layout::from_size_align_unchecked(self.size, ALIGN) }
    }
}

/// A list of free blocks for each class. Each block starts with a pointer to the next.
struct Cache {
    firsts: [Cell<*mut u8>; CLASSES],
    bytes: Cell<usize>,
}

thread_local! {
    // Under glibc, registering this value's destructor does not call Rust's allocator.
    static CACHE: Cache = const { Cache { firsts: [const { Cell::new(null_mut()) }; CLASSES], bytes: Cell::new(0) } };
}

impl Cache {
    #[inline]
    fn take(&self, class: SizeClass) -> Option<*mut u8> {
        let block = Some(self.firsts[class.index].get()).filter(|block| !block.is_null())?;
        // SAFETY: `keep` wrote this pointer, and the block has been the cache's alone since.
        self.firsts[class.index].set(unsafe { block.cast::<*mut u8>().read() });
        self.bytes.set(self.bytes.get() - class.size);
        Some(block)
    }

    /// # Safety
    /// `block` must come from [`System`] with the layout of `class`, and nothing else may use it.
    #[inline]
    unsafe fn keep(&self, block: *mut u8, class: SizeClass) {
        if self.bytes.get() + class.size > KEPT_BYTES {
            self.free_all();
        }
        // SAFETY: the block of any class is large and aligned enough for a pointer.
        unsafe { block.cast::<*mut u8>().write(self.firsts[class.index].replace(block)) };
        self.bytes.set(self.bytes.get() + class.size);
    }

    #[cold]
    fn free_all(&self) {
        let mut class = SizeClass::of(1);
        while self.bytes.get() > 0 {
            match self.take(class) {
                // SAFETY: `keep` takes only blocks of this layout.
                Some(block) => unsafe { System.dealloc(block, class.layout()) },
                None => class = SizeClass::of(class.size + 1),
            }
        }
    }
}

impl Drop for Cache {
    fn drop(&mut self) {
        self.free_all();
    }
}

// SAFETY: every block comes from `System`, and goes back to it with the same layout: that of its class if
// it has one, and otherwise the caller's. A class's blocks are large and aligned enough for all its layouts.
unsafe impl GlobalAlloc for ThreadCached {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let class = SizeClass::holding(layout.size(), layout.align());
        let kept = class.and_then(|class| CACHE.try_with(|cache| cache.take(class)).ok()?);
        // SAFETY: neither layout is empty.
        kept.unwrap_or_else(|| unsafe { System.alloc(class.map_or(layout, SizeClass::layout)) })
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        let class = SizeClass::holding(layout.size(), layout.align());
        // SAFETY: the caller gives up a block that `alloc` made with this layout.
        unsafe {
            if class.is_none_or(|class| CACHE.try_with(|cache| cache.keep(block, class)).is_err()) {
                System.dealloc(block, class.map_or(layout, SizeClass::layout));
            }
        }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the layout is not empty, and a block that was allocated has at least its size.
        unsafe {
            if SizeClass::holding(layout.size(), layout.align()).is_none() {
                return System.alloc_zeroed(layout);
            }
            let block = self.alloc(layout);
            if !block.is_null() {
                block.write_bytes(0, layout.size());
            }
            block
        }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        let classes = [layout.size(), size].map(|size| SizeClass::holding(size, layout.align()));
        // SAFETY: the caller vouches for the block and for the new size. Both blocks hold the bytes that
        // are copied, and they are distinct since both are allocated.
        unsafe {
            match classes {
                [None, None] => System.realloc(block, layout, size),
                [old, new] if old == new => block,
                _ => {
                    let moved = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
                    if !moved.is_null() {
                        moved.copy_from_nonoverlapping(block, layout.size().min(size));
                        self.dealloc(block, layout);
                    }
                    moved
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn classes_follow_each_other_and_waste_at_most_an_eighth() {
        let mut class = SizeClass { index: 0, size: ALIGN };
        for size in 1..=LARGEST_BLOCK {
            let found = SizeClass::of(size);
            assert!(
                if size > class.size { found.index == class.index + 1 } else { found == class },
                "{size}"
            );
            assert!((size..size + (size / 8).max(ALIGN) + 1).contains(&found.size), "{size}");
            class = found;
        }
        assert_eq!((class.index + 1, class.size), (CLASSES, LARGEST_BLOCK));
    }

    #[test]
    fn blocks_keep_their_bytes_and_alignment_however_they_are_reused() {
        let mut live: Vec<(*mut u8, Layout, u8)> = Vec::new();
        for step in 0..3000u64 {
            let random = sketches::hash64(&step.to_le_bytes()) as usize;
            let (size, mark) = (1 + (random >> 8) % (1 << (random % 19)), step as u8 | 1);
            let earlier = (live.len() > 40).then(|| live.swap_remove((random >> 16) % live.len()));
            // SAFETY: each block is used within its layout, and freed once with that layout.
            unsafe {
                let holds =
                    |block: *mut u8, len, byte| std::slice::from_raw_parts(block, len) == vec![byte; len];
                assert!(earlier.is_none_or(|(block, layout, mark)| holds(block, layout.size(), mark)));
                let (block, layout) = match earlier {
                    Some((block, layout, mark)) if step % 2 == 0 => {
                        let moved = ThreadCached.realloc(block, layout, size);
                        assert!(holds(moved, layout.size().min(size), mark));
                        (moved, Layout::from_size_align(size, layout.align()).unwrap())
                    }
                    _ => {
                        earlier.inspect(|&(block, layout, _)| ThreadCached.dealloc(block, layout));
                        let layout = Layout::from_size_align(size, 1 << (step % 7)).unwrap();
                        let block = ThreadCached.alloc_zeroed(layout);
                        assert!(holds(block, size, 0));
                        (block, layout)
                    }
                };
                assert_eq!(block.addr() % layout.align(), 0);
                block.write_bytes(mark, size);
                live.push((block, layout, mark));
            }
            assert!(CACHE.with(|cache| cache.bytes.get()) <= KEPT_BYTES);
        }
    }
}
