//! The `tistat` command, built for this package's tests.

#[global_allocator]
static ALLOCATOR: tistat::cli::Allocator = tistat::cli::Allocator;

fn main() -> std::process::ExitCode {
    tistat::cli::main()
}
