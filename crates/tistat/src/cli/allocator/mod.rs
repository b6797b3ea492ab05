//! The command's allocator. `docs/measurements.md` has what each part gains, and the figures of mimalloc.

#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod glibc;
#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod thread_cache;

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
pub use std::alloc::System as Allocator;

#[cfg(all(target_os = "linux", target_env = "gnu"))]
pub(super) use glibc::tune;
#[cfg(all(target_os = "linux", target_env = "gnu"))]
pub use thread_cache::ThreadCached as Allocator;

/// Other allocators are left as they are.
#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
pub(super) fn tune() {}
