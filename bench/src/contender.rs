//! Each contender gets a sandbox of its own, wired as a deployment is: TLS, an endpoint for each service, a CA bundle of
//! the system's size, and the webhook in Secrets Manager.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, ensure};
use sandbox::{ALL_FUNCTIONS, Launch, Options, PRE_SIGN_UP, PRE_TOKEN_GENERATION, Provider, ProviderType, Sandbox};

use crate::{
    scenario::{PROVIDER, Scenario},
    workload::Workload,
};

const SYSTEM_BUNDLES: [&str; 2] = ["/etc/pki/tls/certs/ca-bundle.crt", "/etc/ssl/certs/ca-certificates.crt"];
const FLOOR: &str = "floor";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Contender {
    Rust,
    Node,
    Python,
    /// An empty Rust handler.
    Floor,
}

impl Contender {
    /// Those that do the work.
    pub const WORKING: [Self; 3] = [Self::Rust, Self::Node, Self::Python];
    pub const ALL: [Self; 4] = [Self::Rust, Self::Node, Self::Python, Self::Floor];

    pub fn name(self) -> &'static str {
        match self {
            Self::Rust => "cognito-triggers",
            Self::Node => "Node",
            Self::Python => "Python",
            Self::Floor => "empty Rust handler",
        }
    }
}

/// What `bench/run` has built.
pub struct Builds {
    binaries: PathBuf,
    baselines: PathBuf,
}

impl Builds {
    pub fn find(binaries: &Path) -> anyhow::Result<Self> {
        let builds =
            Self { binaries: std::path::absolute(binaries)?, baselines: std::path::absolute("target/baselines")? };
        for path in ALL_FUNCTIONS.into_iter().chain([FLOOR]).map(|name| builds.binary(name)) {
            ensure!(path.exists(), "{} is not built; start the benchmark with bench/run", path.display());
        }
        Ok(builds)
    }

    pub(crate) fn binary(&self, name: &str) -> PathBuf {
        self.binaries.join(name).join("bootstrap")
    }

    fn python(&self) -> PathBuf {
        self.baselines.join("python/environment/bin/python")
    }

    pub fn versions(&self) -> anyhow::Result<String> {
        let script = "import boto3, platform; print(platform.python_version(), 'with boto3', boto3.__version__)";
        let (node, python) = (printed("node", "-p", "process.version")?, printed(self.python(), "-c", script)?);
        let certificates = system_bundle()?.matches("BEGIN CERTIFICATE").count();
        Ok(format!("Node {node}; Python {python}; {certificates} certificates in the system's bundle."))
    }

    /// The bytes that are deployed for a function. Lambda supplies Node, Python and boto3.
    pub(crate) fn size(&self, contender: Contender, function: &str) -> anyhow::Result<u64> {
        let folder = match contender {
            Contender::Rust => return Ok(self.binary(function).metadata()?.len()),
            Contender::Floor => return Ok(self.binary(FLOOR).metadata()?.len()),
            Contender::Node => self.baselines.join("node").join(function),
            Contender::Python => self.baselines.join("python/code"),
        };
        let entries = fs::read_dir(folder)?.map(|entry| entry?.metadata()).collect::<Result<Vec<_>, _>>()?;
        Ok(entries.iter().filter(|entry| entry.is_file()).map(fs::Metadata::len).sum())
    }

    /// With the project's own functions.
    pub async fn sandbox(&self) -> anyhow::Result<Sandbox> {
        self.sandbox_of(Contender::Rust, Scenario::Returning.into()).await
    }

    pub(crate) async fn sandbox_of(&self, contender: Contender, workload: Workload) -> anyhow::Result<Sandbox> {
        let mut sandbox = Sandbox::start(Options { tls: true, ..Options::default() }).await?;
        sandbox.separate_services().await?;
        sandbox.set_policy(workload.policy())?;
        sandbox.pool.add_provider(Provider::new(PROVIDER, ProviderType::Saml));
        sandbox.use_secrets();
        sandbox.unset_variable("STRIPE_SECRET_ID");

        // The sandbox's authority comes last, so that nobody can stop reading early.
        let bundle = sandbox.folder().join("bundle.pem");
        fs::write(&bundle, system_bundle()? + &fs::read_to_string(sandbox.certificate_file())?)?;
        match contender {
            Contender::Rust | Contender::Floor => sandbox.set_variable("SSL_CERT_FILE", &bundle.to_string_lossy()),
            Contender::Python => {
                sandbox.set_variable("SSL_CERT_FILE", &bundle.to_string_lossy());
                sandbox.set_variable("AWS_CA_BUNDLE", &bundle.to_string_lossy());
            }
            // Node has a bundle of that size built in, and would read both.
            Contender::Node => sandbox.unset_variable("SSL_CERT_FILE"),
        }

        let node =
            if contender == Contender::Node { printed("node", "-p", "process.execPath")? } else { String::new() };
        let launch = |name: &str| match contender {
            Contender::Rust => Launch::new(self.binary(name)),
            Contender::Floor => Launch::new(self.binary(FLOOR)),
            Contender::Node => {
                let launch = Launch::new(&node).arg(self.baselines.join(format!("node/{name}/index.mjs")));
                // The variable makes Node read its bundle at start-up, which a function without TLS never needs.
                let authority = sandbox.certificate_file().to_string_lossy().into_owned();
                let needs_no_tls = name == PRE_SIGN_UP || workload == Workload::NativeToken;
                if needs_no_tls { launch } else { launch.env("NODE_EXTRA_CA_CERTS", authority) }
            }
            Contender::Python => Launch::new(self.python())
                .arg(self.baselines.join(format!("python/code/{}.py", name.replace('-', "_")))),
        };
        sandbox.deploy_triggers(launch);
        sandbox.lambda.deploy(PRE_TOKEN_GENERATION, launch(PRE_TOKEN_GENERATION));
        Ok(sandbox)
    }
}

fn system_bundle() -> anyhow::Result<String> {
    let found = SYSTEM_BUNDLES.iter().find_map(|path| fs::read_to_string(path).ok());
    found.with_context(|| format!("the system has no CA bundle at {}", SYSTEM_BUNDLES.join(" or ")))
}

fn printed(interpreter: impl AsRef<Path>, flag: &str, script: &str) -> anyhow::Result<String> {
    let name = interpreter.as_ref().display();
    let output = Command::new(interpreter.as_ref()).args([flag, script]).output();
    let output = output.with_context(|| format!("cannot run {name}"))?;
    ensure!(output.status.success(), "{name} failed: {}", String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8(output.stdout)?.trim().to_owned())
}
