//! Works out `scripts/first-code.ld`: the functions that the commonest events run, in the order of their first use.
//! Code that lies in that order is on fewer pages, and the processor has often fetched it before it is needed.

use std::{
    collections::{HashMap, HashSet},
    fs::File,
    io::{BufRead, BufReader},
    path::Path,
    process::Command,
};

use anyhow::{Context, ensure};
use sandbox::Launch;

use crate::{
    contender::{Builds, Contender},
    scenario::Scenario,
    workload::Workload,
};

/// All the functions share one order, so the shortest paths come first.
const WORKLOADS: [Workload; 4] = [
    Workload::NativeToken,
    Workload::Entry(Scenario::NativeSignUp),
    Workload::Entry(Scenario::Returning),
    Workload::FederatedToken,
];
/// Makes valgrind print the address of each run of instructions that it starts.
const TRACE: [&str; 4] = ["--tool=lackey", "--basic-counts=no", "--trace-superblocks=yes", "--vex-guest-chase=no"];
const LONGEST_NAME: usize = 160;

/// The linker script. The binaries must have their symbols and a fixed address.
pub async fn script(builds: &Builds, valgrind: &Path) -> anyhow::Result<String> {
    let (mut warm, mut cold) = (Vec::new(), Vec::new());
    for workload in WORKLOADS {
        eprintln!("Tracing: {}", workload.name());
        let [first, later] = trace(builds, workload, valgrind).await?;
        cold.extend(first);
        warm.extend(later);
    }
    Ok(in_order(warm.iter().chain(&cold).map(String::as_str)))
}

/// The functions that run up to the first answer, and those that a later event runs.
async fn trace(builds: &Builds, workload: Workload, valgrind: &Path) -> anyhow::Result<[Vec<String>; 2]> {
    let binary = builds.binary(workload.function());
    let (names, sandbox) = (functions(&binary)?, builds.sandbox_of(Contender::Rust, workload).await?);
    let log = sandbox.folder().join("trace");
    let mut trace = BufReader::new(File::create(&log).and_then(|_| File::open(&log))?);
    let launch = TRACE.into_iter().fold(Launch::new(valgrind), Launch::arg);
    sandbox.lambda.deploy(workload.function(), launch.arg(format!("--log-file={}", log.display())).arg(&binary));

    let mut run = async |number| {
        workload.run(&sandbox, &workload.event(&sandbox, number)?).await?;
        let lines = (&mut trace).lines().collect::<Result<Vec<_>, _>>()?;
        let addresses = lines.iter().filter_map(|line| u64::from_str_radix(line.strip_prefix("SB ")?, 16).ok());
        let mut seen = HashSet::new();
        let first_visits = addresses.filter(|address| seen.insert(*address));
        let called: Vec<String> = first_visits.filter_map(|address| names.get(&address).cloned()).collect();
        ensure!(!called.is_empty(), "the trace meets none of the symbols of {}", binary.display());
        Ok(called)
    };
    Ok([run(0).await?, run(1).await?])
}

/// The name of the function that starts at each address.
fn functions(binary: &Path) -> anyhow::Result<HashMap<u64, String>> {
    let listed = Command::new("nm").arg("--defined-only").arg(binary).output().context("cannot run nm")?;
    ensure!(listed.status.success(), "nm failed: {}", String::from_utf8_lossy(&listed.stderr));
    let read = |line: &str| match line.split(' ').collect::<Vec<_>>()[..] {
        [address, "t" | "T", name] => Some((u64::from_str_radix(address, 16).ok()?, name.to_owned())),
        _ => None,
    };
    Ok(String::from_utf8(listed.stdout)?.lines().filter_map(read).collect())
}

fn in_order<'a>(called: impl Iterator<Item = &'a str>) -> String {
    let mut seen = HashSet::new();
    let names = called.filter_map(lasting_part).filter(|name| seen.insert(*name));
    let lines: String = names.map(|name| format!("*(.text*.{name}*)\n")).collect();
    // Assembly has no section for each function.
    format!(
        "/* Made by bench/order. A name that no longer exists does no harm. */\n\
         SECTIONS {{ .text.first : {{\n{lines}*(.text)\n}} }} INSERT BEFORE .text;\n"
    )
}

/// Most names end in a hash that changes with any dependency, so that is left out.
fn lasting_part(name: &str) -> Option<&str> {
    let end = match name.strip_prefix("_ZN") {
        Some(_) => name.rfind("17h")? + "17h".len(),
        None if name.starts_with("_R") || name.starts_with("ring_") => name.len(),
        None => return None,
    };
    name.get(..end.min(LONGEST_NAME))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_name_stands_once_at_its_first_use_and_without_its_hash() {
        let called =
            ["_ZN1z4send17h0123456789abcdefE", "main", "_RNvC1a4read", "_ZN1z4send17hfedcba9876543210E", "ring_mul"];
        let script = in_order(called.into_iter());
        let patterns: Vec<&str> = script.lines().filter(|line| line.starts_with("*(.text*")).collect();
        assert_eq!(patterns, ["*(.text*._ZN1z4send17h*)", "*(.text*._RNvC1a4read*)", "*(.text*.ring_mul*)"]);
    }
}
