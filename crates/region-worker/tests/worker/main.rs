//! The worker, through its public interface.

mod full_sampling;
mod limits;
mod recorded;
mod stored_forms;
