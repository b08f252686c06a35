//! One connection for the SDKs' requests. They come ready to send, and reqwest would parse and copy each again, and
//! pass it to another task. So they go straight to hyper, the library below it, unless they may need a proxy.

use std::{env, mem, sync::LazyLock, time::Duration};

use aws_smithy_runtime_api::box_error::BoxError;
use aws_smithy_types::body::SdkBody;
use futures_util::FutureExt;
use http::{HeaderValue, Request, Response, Uri, header::HOST};
use http_body_util::BodyExt;
use hyper::client::conn::{TrySendError, http1};
use hyper_rustls::{HttpsConnector, MaybeHttpsStream};
use hyper_util::{client::legacy::connect::HttpConnector, rt::TokioIo};
use lambda_runtime::tower::ServiceExt;
use rustls::ClientConfig;
use tokio::net::TcpStream;

/// The variables that reqwest takes a proxy from.
const PROXIES: [&str; 6] = ["ALL_PROXY", "all_proxy", "HTTP_PROXY", "http_proxy", "HTTPS_PROXY", "https_proxy"];
/// These are reqwest's settings for noticing that the other end is gone.
const PROBE_INTERVAL: Duration = Duration::from_secs(15);
const PROBES: u32 = 3;
#[cfg(target_os = "linux")]
const UNACKNOWLEDGED_LIMIT: Duration = Duration::from_secs(30);

pub(super) fn is_possible() -> bool {
    static NO_PROXY_IS_SET: LazyLock<bool> = LazyLock::new(|| PROXIES.iter().all(|name| env::var_os(name).is_none()));
    *NO_PROXY_IS_SET
}

pub(super) struct Connection {
    /// Only its scheme, host and port count.
    server: Uri,
    host: HeaderValue,
    sender: http1::SendRequest<SdkBody>,
    /// Reads and writes, whenever it is polled. `None` once the connection has ended.
    driver: Option<http1::Connection<MaybeHttpsStream<TokioIo<TcpStream>>, SdkBody>>,
}

#[derive(Debug)]
pub(super) struct Broken {
    pub error: hyper::Error,
    /// The request, if none of it was written.
    pub unsent: Option<Box<Request<SdkBody>>>,
}

impl Broken {
    fn before_a_reply(mut failure: TrySendError<Request<SdkBody>>, uri: Uri) -> Self {
        let mut unsent = failure.take_message().map(Box::new);
        if let Some(request) = &mut unsent {
            *request.uri_mut() = uri;
        }
        Self { error: failure.into_error(), unsent }
    }
}

impl Connection {
    pub async fn open(server: Uri, tls: ClientConfig) -> Result<Box<Self>, BoxError> {
        let mut plain = HttpConnector::new();
        plain.enforce_http(false);
        plain.set_nodelay(true);
        plain.set_keepalive(Some(PROBE_INTERVAL));
        plain.set_keepalive_interval(Some(PROBE_INTERVAL));
        plain.set_keepalive_retries(Some(PROBES));
        #[cfg(target_os = "linux")]
        plain.set_tcp_user_timeout(Some(UNACKNOWLEDGED_LIMIT));
        let stream = HttpsConnector::from((plain, tls)).oneshot(server.clone()).await?;
        let (sender, driver) = http1::handshake(stream).await?;
        Ok(Box::new(Self { host: host(&server).try_into()?, server, sender, driver: Some(driver) }))
    }

    pub fn leads_to(&self, uri: &Uri) -> bool {
        self.server.authority() == uri.authority() && self.server.scheme() == uri.scheme()
    }

    /// Whether it can take another request. This notices if the server has closed it since the last one.
    pub fn is_usable(&mut self) -> bool {
        self.driver.as_mut().is_some_and(|driver| driver.now_or_never().is_none()) && self.sender.is_ready()
    }

    /// The reply's body is read whole.
    pub async fn exchange(&mut self, mut request: Request<SdkBody>) -> Result<Response<SdkBody>, Broken> {
        request.headers_mut().entry(HOST).or_insert_with(|| self.host.clone());
        let path = request.uri().path_and_query().cloned().map(Uri::from).unwrap_or_default();
        let uri = mem::replace(request.uri_mut(), path);
        let sent = self.sender.try_send_request(request);
        let reply = async {
            let reply = sent.await.map_err(|failure| Broken::before_a_reply(failure, uri))?;
            read_whole(reply).await.map_err(|error| Broken { error, unsent: None })
        };
        let drive = async {
            if let Some(driver) = &mut self.driver {
                // Its error reaches the reply too. A server may also close the connection after a whole reply.
                let _ = driver.await;
            }
            self.driver = None;
            std::future::pending().await
        };
        tokio::select! {
            biased;
            never = drive => never,
            reply = reply => reply,
        }
    }
}

pub(super) async fn read_whole<B: BodyExt>(reply: Response<B>) -> Result<Response<SdkBody>, B::Error> {
    let (head, body) = reply.into_parts();
    Ok(Response::from_parts(head, body.collect().await?.to_bytes().into()))
}

/// As the SDKs sign it: without the scheme's usual port.
fn host(server: &Uri) -> String {
    let name = server.host().unwrap_or_default();
    match (server.scheme_str(), server.port_u16()) {
        (_, None) | (Some("https"), Some(443)) | (Some("http"), Some(80)) => name.to_owned(),
        (_, Some(port)) => format!("{name}:{port}"),
    }
}

#[cfg(test)]
mod tests;
