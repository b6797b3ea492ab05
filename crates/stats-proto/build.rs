//! Compiles `proto/` with protox, so that no `protoc` is needed.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    // `proto` is a link to the workspace's directory; `cargo package` copies the files behind it.
    println!("cargo:rerun-if-changed=proto");
    let descriptors = protox::compile(["analyze.proto", "coprocessor.proto", "pd.proto"], ["proto"])?;
    prost_build::Config::new().bytes(["."]).compile_fds(descriptors)?;
    Ok(())
}
