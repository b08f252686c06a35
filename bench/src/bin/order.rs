//! The last step of `bench/order`.

use std::path::{Path, PathBuf};

use anyhow::Context;
use bench::{contender::Builds, order};
use clap::Parser;

#[derive(Parser)]
struct Arguments {
    valgrind: PathBuf,
    /// Where the linker script goes
    script: PathBuf,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> anyhow::Result<()> {
    let Arguments { valgrind, script } = Arguments::parse();
    let text = order::script(&Builds::find(Path::new("target/lambda"))?, &valgrind).await?;
    std::fs::write(&script, text).with_context(|| format!("cannot write {}", script.display()))
}
