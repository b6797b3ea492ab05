//! The `tistat` command.

#[global_allocator]
static ALLOCATOR: tistat::cli::Allocator = tistat::cli::Allocator;

fn main() -> std::process::ExitCode {
    tistat::cli::main()
}
