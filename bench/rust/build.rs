// Generates the stubs from a descriptor set that buf made, so that no protoc is needed.
use prost::Message;
use std::{env, error::Error, fs};

fn main() -> Result<(), Box<dyn Error>> {
    let path = env::var("DESCRIPTORS")?;
    println!("cargo::rerun-if-env-changed=DESCRIPTORS");
    println!("cargo::rerun-if-changed={path}");
    let descriptors = prost_types::FileDescriptorSet::decode(&*fs::read(path)?)?;
    tonic_prost_build::configure()
        .build_client(false)
        .compile_fds(descriptors)?;
    Ok(())
}
